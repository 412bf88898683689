"""pillion's commands, run as a script would run them or on a terminal."""

import os
import pty
import select
import subprocess
import termios
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from json import loads

from harness.process import Process
from harness.sidecar import BINARY, clean_environment
from harness.waiting import PATIENCE, eventually

PILLION = BINARY.absolute()


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return loads(self.out)


class Cli:
    """Commands that find the sidecars of `rig`, and nothing else on the machine."""

    def __init__(self, rig):
        self.rig = rig
        self._numbers = count(1)
        for name, target in [("pillion", "data"), ("bin/pillion", PILLION)]:
            (rig.folder / name).parent.mkdir(exist_ok=True)
            (rig.folder / name).symlink_to(target)
        (rig.folder / "data").mkdir(exist_ok=True)
        self.env = clean_environment() | {
            "HOME": str(rig.folder),
            "XDG_DATA_HOME": str(rig.folder),
            "PATH": f"{rig.folder}/bin:{os.environ['PATH']}",
            "TERM": "xterm",
        }
        for name in "NO_COLOR", "EDITOR", "VISUAL":  # zsh takes its keys from these two
            self.env.pop(name, None)

    def __call__(self, *words, input=b"", env=None, program=PILLION):
        done = subprocess.run(
            [program, *map(str, words)],
            input=input,
            capture_output=True,
            cwd=self.rig.folder,
            env=self.env | (env or {}),
            timeout=PATIENCE,
        )
        result = Result(done.returncode, done.stdout.decode(), done.stderr.decode())
        assert "Sanitizer" not in result.err and "runtime error" not in result.err
        return result

    def start(self, *words):
        """In the background, with all output in its log."""
        log_file = self.rig.folder / f"command-{next(self._numbers)}.log"
        process = Process([PILLION, *words], log_file, self.env)
        self.rig.callback(lambda: print(process.log))
        self.rig.callback(process.kill)
        return process

    def on_terminal(self, *words, program=PILLION):
        terminal = Terminal([program, *words], self.rig.folder, self.env)
        self.rig.callback(terminal.close)
        return terminal


class Terminal:
    """A program in the foreground of a terminal that has 100 columns."""

    def __init__(self, command, folder, env):
        self._screen = b""
        self._ours, theirs = pty.openpty()
        termios.tcsetwinsize(theirs, (24, 100))
        self._child = subprocess.Popen(
            ["setsid", "--ctty", *map(str, command)],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            cwd=folder,
            env=env,
        )
        os.close(theirs)

    @property
    def screen(self):
        """All that it has written, with the echo of what was typed."""
        with suppress(OSError):  # once nobody has the other end
            while select.select([self._ours], [], [], 0)[0]:
                self._screen += os.read(self._ours, 65536)
        return self._screen.decode(errors="replace").replace("\r\n", "\n")

    def type(self, keys):
        os.write(self._ours, keys.encode())

    def wait_for(self, text):
        eventually(lambda: text in self.screen, f"{text!r} on the terminal")

    def wait(self):
        def ended():
            _ = self.screen  # or it would fill up
            return self._child.poll() is not None

        eventually(ended, "the program's end")
        return self._child.returncode

    def close(self):
        print(self.screen)
        self._child.kill()
        self._child.wait()
        os.close(self._ours)
