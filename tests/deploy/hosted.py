"""The examples' other containers, whose programs run from this machine instead of an image."""

import os
import sys

from harness.process import Process


def start(rig, name, arguments, env=None, mounts=None):
    """In `arguments`, a path below one of `mounts` is replaced by the one outside."""
    for inside, outside in (mounts or {}).items():
        arguments = [word.replace(f"{inside}/", f"{outside}/") for word in arguments]
    if arguments[0] == "python3":
        arguments = [sys.executable, *arguments[1:]]
    process = Process(arguments, rig.folder / f"{name}.log", os.environ | (env or {}))
    rig.callback(process.kill)
    return process
