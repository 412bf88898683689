"""Every fenced block of the README and the docs is run or loaded, or listed with a reason."""

import json
import re
import sqlite3
from contextlib import closing

import pytest
from blocks import BLOCKS, blocks_in
from documents import check_one, load_yaml
from shell import check_without_running, commands_in
from tools import DEPLOY
from unrunnable import UNRUNNABLE, is_unrunnable

from harness.resources import subscription

SHELLS = ("sh", "console")
COMMAND = re.compile(
    r"^(\$ |(build/)?pillion [a-z-]+ -|curl |sudo |(deploy|tests)/\S+\.(sh|py)\b)"
)


def judge(desk, block):
    if block.language in SHELLS:
        commands = commands_in(block)
        for command in commands:
            check_without_running(command)
        if not is_unrunnable(block):
            desk.type(commands)
    elif is_unrunnable(block):
        assert block.language == "sql", "only shell and SQL blocks may be listed"
        assert sqlite3.complete_statement(block.text)
    elif block.language == "yaml":
        load_yaml(desk, block.text)
    elif block.language == "json":
        json.loads(block.text)
    elif block.language == "sql" and block.text.rstrip().endswith(";"):
        outbox = (DEPLOY / "examples/outbox/sqlite.sql").read_text()
        with closing(sqlite3.connect(":memory:")) as database:
            database.executescript(outbox + block.text)
    elif block.language == "sql":
        check_one(desk, subscription("orders", metadata={"pillion.filter": block.text}))
    else:
        assert block.language in ("", "text"), f"nothing judges {block.language}"
        assert not COMMAND.match(block.text), "this is a command, so mark it sh"


@pytest.mark.parametrize("page", dict.fromkeys(block.page for block in BLOCKS))
def test_a_page(desk, page, subtests):
    """Its blocks share a desk, so one may use the files of an earlier one."""
    for block in BLOCKS:
        if block.page == page:
            with subtests.test(str(block)):
                judge(desk, block)


@pytest.mark.parametrize("page, text", [entry[:2] for entry in UNRUNNABLE])
def test_what_is_listed_as_unrunnable_is_still_there(page, text):
    assert [block for block in BLOCKS if block.page == page and text in block.text]


@pytest.mark.parametrize(
    "language, text, complaint",
    [
        (
            "sh",
            "curl localhost:3500/v1.0/publish/other/orders -d 1",
            "ERR_PUBSUB_NOT_FOUND",
        ),
        ("sh", "pillion --app-id orders --resources-path absent &", "absent"),
        ("sh", "tests/run.sh; sudo pillion list --dat-dir /", "has no --dat-dir"),
        ("sh", "tests/run.sh; deploy/absent.sh", "there is no deploy/absent.sh"),
        ("sh", "tests/run.sh 'unclosed", "not valid shell"),
        ("yaml", "- {name: pillion.topcs, value: x}", "pillion.topcs"),
        ("yaml", "spec: {tracng: {}}", "tracng"),
        ("yaml", "colour: red", "no kind of YAML"),
        ("sql", "type LIKE", "pillion.filter"),
        ("", "curl localhost:3500", "mark it sh"),
        ("toml", "a = 1", "nothing judges toml"),
    ],
)
def test_a_faulty_block_fails(desk, language, text, complaint):
    [block] = blocks_in("README.md", f"```{language}\n{text}\n```\n")
    with pytest.raises(AssertionError, match=complaint):
        judge(desk, block)


def test_a_restored_backup_has_the_dead_letters_and_the_backlog(desk):
    blocks = [
        b for b in BLOCKS if b.page == "docs/operations.md" and "-backup.db" in b.text
    ]
    back_up, restore = map(commands_in, blocks)
    desk.type(["pillion pause orders", "pillion publish orders waiting", *back_up])
    counted = (
        """until pillion subscriptions --json | grep '"backlog": *[0-9]'; do :; done"""
    )
    output = desk.type([*restore, counted])
    assert re.search(r'"backlog": *1\b', output) and re.search(
        r'"deadLetters": *3\b', output
    )
