"""The fenced blocks of the README and the docs."""

import re
import textwrap
from dataclasses import dataclass

from tools import ROOT

PAGES = [
    "README.md",
    *sorted(str(p.relative_to(ROOT)) for p in ROOT.glob("docs/**/*.md")),
]
_FENCE = re.compile(r"^ *(```+|~~~+)(.*)\n((?:.*\n)*?) *\1$", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"


def blocks_in(page, text):
    assert not re.search(r"^ *(```|~~~)", _FENCE.sub("", text), re.M), (
        f"{page}: an open fence"
    )
    return [
        Block(
            page,
            text.count("\n", 0, m.start()) + 1,
            m[2].strip(),
            textwrap.dedent(m[3]),
        )
        for m in _FENCE.finditer(text)
    ]


BLOCKS = [
    block for page in PAGES for block in blocks_in(page, (ROOT / page).read_text())
]
