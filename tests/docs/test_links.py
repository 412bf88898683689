import re

import pytest
from blocks import PAGES
from tools import ROOT


def anchors_of(file):
    headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings
    }


@pytest.mark.parametrize("page", PAGES)
def test_its_links_lead_somewhere(page):
    file = ROOT / page
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", file.read_text())

    def leads_somewhere(path, anchor):
        target = file.parent / path if path else file
        return target.exists() and (not anchor or anchor in anchors_of(target))

    links = re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose)
    assert [link for link in links if not leads_somewhere(*link)] == []
