"""The image's root file system, and containers on it that need no engine."""

import os
import re
import signal
from pathlib import Path

from network import IS_ROOT
from tools import DEPLOY, run

from harness.process import HOST, Process
from harness.sidecar import BINARY, Sidecar


class Image:
    """Made by the Containerfile's script, and with the settings of its last stage."""

    def __init__(self, folder):
        self.root = folder / "root"
        run(DEPLOY / "container/rootfs.sh", BINARY, self.root)
        last_stage = (
            (DEPLOY / "container/Containerfile").read_text().split("\nFROM")[-1]
        )
        self.instructions = dict(
            re.findall(r"^([A-Z]+) (.*)", last_stage, re.MULTILINE)
        )
        self.uid, self.gid = self.instructions["USER"].split(":")
        self.env = dict(pair.split("=") for pair in self.instructions["ENV"].split())
        self._resolver = folder / "resolv.conf"
        self._resolver.write_text(f"nameserver {HOST}\n")

    def command(self, arguments, env=None, mounts=None, volumes=None):
        """Runs them as the image's user and as process 1, on a root that is read-only.

        `mounts` are read-only and `volumes` are not; each maps a path inside to one outside.
        """
        user = [f"--reuid={self.uid}", f"--regid={self.gid}", "--clear-groups"]
        command = ["setpriv", *user] if IS_ROOT else []
        command += ["bwrap", "--unshare-user", "--uid", self.uid, "--gid", self.gid]
        command += [
            "--unshare-pid",
            "--as-pid-1",
            "--die-with-parent",
            "--cap-drop",
            "ALL",
        ]
        command += ["--ro-bind", self.root, "/", "--proc", "/proc", "--dev", "/dev"]
        command += ["--ro-bind", self._resolver, "/etc/resolv.conf"]
        for how, paths in [("--ro-bind", mounts or {}), ("--bind", volumes or {})]:
            for inside, outside in paths.items():
                if outside.is_dir():  # an engine, too, adds the mount point
                    Path(f"{self.root}{inside}").mkdir(parents=True, exist_ok=True)
                command += [how, outside, inside]
        command += ["--chdir", "/", "--clearenv"]
        for name, value in (self.env | (env or {})).items():
            command += ["--setenv", name, value]
        return [*command, "--", *arguments]

    def start(self, rig, arguments, **options):
        container = Container(
            self.command(arguments, **options), rig.folder / "daprd.log"
        )
        rig.callback(container.finish)
        return container


def empty_volume(folder):
    folder.mkdir()
    folder.chmod(0o777)
    return folder


class Container(Sidecar):
    """A sidecar on the default ports. Signals go to process 1, as an engine sends them."""

    http_port, grpc_port, metrics_port = 3500, 50001, 9090

    def __init__(self, command, log_file):
        self.app_id = "in a container"
        Process.__init__(self, command, log_file)

    def _proc(self):
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children")
        return Path("/proc", self.wait_until(children.read_text, "its start").strip())

    def has_loaded(self, library):
        return f"/{library}" in (self._proc() / "maps").read_text()

    def signal(self, number):
        os.kill(int(self._proc().name), number)

    def stop(self):
        if self.running:
            self.signal(signal.SIGTERM)
        code = self.wait()
        return (
            code if code <= 128 else 128 - code
        )  # bwrap reports a signal as a shell does
