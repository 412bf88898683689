"""The file in which every app notes a success before it answers.

Appends put the successes of all processes in one order, and outlive a kill. A record divides a
page, so that a write which a kill cuts short still ends between two records.
"""

import os
import struct
import time

from checker import UNREADABLE, digest

# The workload, the replica, the message's number, its digest, and the monotonic time.
_RECORD = struct.Struct("<14sHiId")
assert 4096 % _RECORD.size == 0


def number_of(text):
    head = text.partition(" ")[0]
    return int(head) if head.isdecimal() and len(head) < 10 else UNREADABLE


class Journal:
    def __init__(self, path):
        self._file = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600)
        self._read = 0

    def note(self, workload, replica, texts):
        name, now = workload.encode(), time.monotonic()
        records = (
            _RECORD.pack(name, replica, number_of(t), digest(t), now) for t in texts
        )
        os.write(self._file, b"".join(records))

    def news(self):
        """The records since the last call."""
        size = os.fstat(self._file).st_size - self._read
        records = os.pread(self._file, size - size % _RECORD.size, self._read)
        self._read += len(records)
        for name, *rest in _RECORD.iter_unpack(records):
            yield name.rstrip(b"\0").decode(), *rest
