"""A network of the tests' own, in which the examples' fixed ports and host names are theirs."""

import ctypes
import fcntl
import os
import socket
import struct
import threading
from pathlib import Path
from socketserver import BaseRequestHandler, UDPServer

from harness.process import HOST

CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
TYPE_A = b"\0\1"
IS_ROOT = os.geteuid() == 0  # before isolate(), after which anyone seems to be


def isolate():
    """Leaves this process with nothing but a new loopback. Requires: it has one thread."""
    user, group = os.geteuid(), os.getegid()
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.unshare(CLONE_NEWNET | (0 if IS_ROOT else CLONE_NEWUSER)) != 0:
        raise OSError(ctypes.get_errno(), "cannot make a network namespace")
    if not IS_ROOT:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"0 {user} 1")
        Path("/proc/self/gid_map").write_text(f"0 {group} 1")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))


class _EveryNameIsLoopback(BaseRequestHandler):
    def handle(self):
        query, link = self.request
        name_end = query.index(b"\0", 12) + 1
        question = query[12 : name_end + 4]
        known = query[name_end:].startswith(TYPE_A)
        header = query[:2] + struct.pack("!5H", 0x8180, 1, known, 0, 0)
        record = struct.pack("!3HIH", 0xC00C, 1, 1, 60, 4) + socket.inet_aton(HOST)
        link.sendto(header + question + (record if known else b""), self.client_address)


def serve_names():
    server = UDPServer((HOST, 53), _EveryNameIsLoopback)
    threading.Thread(target=server.serve_forever, daemon=True).start()
