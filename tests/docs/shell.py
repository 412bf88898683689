"""Shell blocks: their commands, and what can be said of those without running them."""

import re
import shlex
import subprocess
from functools import cache
from itertools import takewhile
from pathlib import PurePath

from tools import ROOT, run

from harness.sidecar import BINARY

_OPERATOR = re.compile(r"[|&;<>()]+")
_PATH = re.compile(
    r"(?<![\w/.-])(?:deploy|docs|tests|sidecar|components|\.ci)/[\w./@*-]*"
)


def commands_in(block):
    """As they would be typed, one after another. A console block's output is left out."""
    prompt = "$ " if block.language == "console" else ""
    commands, typed = [], ""
    for line in block.text.splitlines(keepends=True):
        if not typed and not line.startswith(prompt):
            continue
        typed += line if typed else line.removeprefix(prompt)
        syntax = subprocess.run(
            ["bash", "-n"], input=typed, text=True, capture_output=True
        )
        if not syntax.stderr and not typed.endswith("\\\n"):
            commands += [typed] if words_of(typed) else []
            typed = ""
    assert commands and not typed, f"{block} is not valid shell: {typed}"
    return commands


def words_of(command):
    """Up to the text of a here-document."""
    text = re.sub(r"(<<.*)\n(?s:.*)", r"\1", command.replace("\\\n", " "))
    words = shlex.shlex(text, posix=True, punctuation_chars=True)
    words.whitespace_split = True
    return list(words)


def pillion_calls(command):
    """The arguments of each call of pillion in it, less the command of an app."""
    words = ["", *words_of(command)]
    return [
        list(
            takewhile(
                lambda w: w != "--" and not _OPERATOR.fullmatch(w), words[at + 1 :]
            )
        )
        for at, (before, word) in enumerate(zip(words, words[1:], strict=False), 1)
        if PurePath(word).name in ("pillion", "daprd")
        and re.fullmatch(r"|sudo|exec|--|[|&;(]+|\w+=.*", before)
    ]


@cache
def _help(*command):
    return run(BINARY, *command, "--help")


def check_without_running(command):
    for path in _PATH.findall(command):
        assert list(ROOT.glob(path.rstrip("./"))), f"there is no {path}"
    for arguments in pillion_calls(command):
        name = list(takewhile(re.compile(r"[a-z][a-z-]*").fullmatch, arguments))[:2]
        assert not name or re.search(rf"^ +{name[0]} ", _help(), re.M), (
            f"no command {name[0]}"
        )
        known = re.findall(r"(?<![\w-])--?[a-zA-Z][\w-]*", _help(*name))
        for flag in re.findall(r"(?<!\S)--?[a-zA-Z][\w-]*", " ".join(arguments)):
            assert flag in known, f"pillion {' '.join(name)} has no {flag}"
