"""What a running process has used, from Linux's own accounts. Sizes are in MB."""

import ctypes
import os
import resource
import time
from pathlib import Path

MB = 1_000_000


def _status(process, field):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    (line,) = (line for line in lines if line.startswith(f"{field}:"))
    return int(line.split()[1]) * 1024 / MB


def resident(process):
    return _status(process, "VmRSS")


def peak(process):
    return _status(process, "VmHWM")


def private(process):
    """Resident memory without the program's own pages and other mapped files."""
    return _status(process, "RssAnon")


def descriptors(process):
    return len(os.listdir(f"/proc/{process.pid}/fd"))


def cpu_seconds(process):
    clock = ctypes.c_int()
    assert ctypes.CDLL(None).clock_getcpuclockid(process.pid, ctypes.byref(clock)) == 0
    return time.clock_gettime(clock.value)


def cap_memory(process, megabytes):
    """From now on an allocation fails if it takes the heap and stacks past this."""
    resource.prlimit(process.pid, resource.RLIMIT_DATA, (megabytes * MB,) * 2)
