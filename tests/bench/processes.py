"""Child processes on loopback, and what Linux knows of their cost."""

import ctypes
import os
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

HOST = "127.0.0.1"
PATIENCE_S = 60
POLL_S = 0.0003


class TrialError(Exception):
    """A trial has no valid figures."""


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [
            stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)
        ]
        return [listener.getsockname()[1] for listener in held]


def answers(port: int, request: bytes, expected: bytes) -> bool:
    with suppress(OSError), socket.socket() as link:
        link.settimeout(PATIENCE_S)
        link.connect((HOST, port))
        link.sendall(request)
        return link.makefile("rb").read(len(expected)) == expected
    return False


@contextmanager
def cores_awake() -> Iterator[None]:
    """Spins on each core, below every other process. A virtual machine's host takes an idle
    core away, and the wait to get it back would outweigh what is being measured."""
    with ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            spinner = subprocess.Popen(["sh", "-c", "while kill -0 $PPID; do :; done"])
            stack.enter_context(spinner)
            stack.callback(spinner.kill)
            os.sched_setaffinity(spinner.pid, {core})
            os.sched_setscheduler(spinner.pid, os.SCHED_IDLE, os.sched_param(0))
        yield


def environment() -> dict[str, str]:
    """Ours, without the tokens and settings that would change what a sidecar does."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("DAPR_", "APP_"))}
    return kept | {"DAPR_HOST_IP": HOST}


class Process:
    """A child that logs to `folder`, and is killed when its `with` block ends."""

    def __init__(
        self, name: str, command: Sequence[object], folder: Path, *, piped: bool = False
    ) -> None:
        self.name = name
        self._log = folder / f"{name}.log"
        arguments, variables = [str(part) for part in command], environment()
        with self._log.open("wb") as log:
            self.started = time.perf_counter()
            self._child = subprocess.Popen(
                arguments,
                stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else log,
                stderr=log,
                cwd=folder,
                env=variables,
            )
        self.pid = self._child.pid

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._child.kill()
        self._child.communicate()

    def error(self, what: str) -> TrialError:
        log = self._log.read_text(errors="replace")[-2000:]
        return TrialError(f"{self.name} {what}\n{log}".rstrip())

    def check_running(self) -> None:
        if self._child.poll() is not None:
            raise self.error(f"ended with code {self._child.returncode}")

    def await_answer(
        self, port: int, request: bytes = b"", expected: bytes = b""
    ) -> float:
        """The seconds from its start until its answer began with `expected`."""
        while not answers(port, request, expected):
            self.check_running()
            if time.perf_counter() > self.started + PATIENCE_S:
                raise self.error(f"was not ready within {PATIENCE_S} s")
            time.sleep(POLL_S)
        return time.perf_counter() - self.started

    def finish(self, line: str, seconds: float) -> bytes:
        """Gives a piped child its input, and waits for its output and its success."""
        try:
            output, _ = self._child.communicate(f"{line}\n".encode(), seconds)
        except subprocess.TimeoutExpired:
            raise self.error(f"did not end within {seconds:.0f} s") from None
        if self._child.returncode != 0:
            raise self.error(f"failed: {output.decode().strip()}")
        return output

    def cpu_seconds(self) -> float:
        """Of all its threads. The figures in /proc/PID/stat count only whole ticks."""
        self.check_running()
        clock = ctypes.c_int()
        if ctypes.CDLL(None).clock_getcpuclockid(self.pid, ctypes.byref(clock)) != 0:
            raise self.error("has no CPU clock")
        return time.clock_gettime(clock.value)

    def wake_ups(self) -> int:
        """How often its living threads have gone to sleep."""
        self.check_running()
        return sum(
            int(line.split()[1])
            for status in Path("/proc", str(self.pid), "task").glob("*/status")
            for line in status.read_text().splitlines()
            if line.startswith("voluntary_ctxt_switches")
        )

    def megabytes(self, file: str, field: str) -> float:
        """A size from a file in /proc/PID."""
        self.check_running()
        for line in Path("/proc", str(self.pid), file).read_text().splitlines():
            if line.startswith(f"{field}:"):
                return int(line.split()[1]) * 1024 / 1e6
        raise self.error(f"has no {field} in {file}")
