"""Child processes, and ports on loopback for them."""

import socket
import subprocess

from harness.waiting import PATIENCE, eventually

HOST = "127.0.0.1"
_reserved = []


def reserve_port():
    """A port that refuses connections until a server with SO_REUSEADDR listens on it.

    It stays bound, so the kernel gives it to nobody else, even while that server is down.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    _reserved.append(holder)
    return holder.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


class Process:
    """A child that runs in the folder of `log_file` and writes all its output there."""

    def __init__(self, command, log_file, env=None):
        self._log_file = log_file
        with log_file.open("wb") as log:
            self._child = subprocess.Popen(
                [str(part) for part in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=log_file.parent,
                env=env,
            )
        self.pid = self._child.pid

    @property
    def log(self):
        return self._log_file.read_text(errors="replace")

    @property
    def running(self):
        return self._child.poll() is None

    def wait_until(self, condition, what, patience=PATIENCE):
        """Like `eventually`, but gives up at once if the process ends."""

        def check():
            was_running = self.running
            value = condition()
            assert value or was_running, f"it ended before {what}:\n{self.log}"
            return value

        return eventually(check, what, patience)

    def wait_for_log(self, *words):
        """The first line that has all of `words`."""
        return self.wait_until(lambda: self.log_lines(*words), f"{words} in its log")[0]

    def wait_for_start(self, *words):
        """Like `wait_for_log`, for a slow server. One that is late does not outlive the test."""
        try:
            self.wait_until(lambda: self.log_lines(*words), "its start", 3 * PATIENCE)
        except AssertionError:
            self.kill()
            raise

    def log_lines(self, *words):
        return [line for line in self.log.splitlines() if all(w in line for w in words)]

    def signal(self, number):
        self._child.send_signal(number)

    def wait(self):
        """Its exit code, or minus the signal that ended it."""
        return self._child.wait(PATIENCE)

    def stop(self):
        self._child.terminate()
        return self.wait()

    def kill(self):
        self._child.kill()
        return self.wait()
