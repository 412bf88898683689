"""What a sidecar writes is for its own user, whatever the umask."""

import os
import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest

from harness.admin import keys
from harness.resources import component, in_memory, sqlite

OUTBOX = Path(__file__).parents[2] / "deploy/examples/outbox/sqlite.sql"
CLAIMS = keys(claimCheckStore="blobs", claimCheckThreshold=1000)


@pytest.fixture(autouse=True)
def no_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def store(path):
    return component("bindings.localstorage", {"rootPath": path}, "blobs")


def modes(folder):
    return {path: stat.S_IMODE(path.stat().st_mode) for path in folder.rglob("*")}


def test_files_and_folders_are_private(rig):
    app = rig.app("orders")
    sidecar = rig.sidecar(
        sqlite(path="data/a/broker.db", **CLAIMS, **keys(ledger="ledger")),
        component("state.sqlite", {"connectionString": "data/b/ledger.db"}, "ledger"),
        store("data/c/blobs"),
        app=app,
    )
    sidecar.publish("orders", "x" * 5000)
    embedded = rig.sidecar(flags=["--log-file", "data/sidecar.log"])
    embedded.publish("orders", 1)

    found = modes(rig.folder / "data")
    names = " ".join(path.name for path in found)
    for kind in (
        "broker.db-wal",
        "ledger.db-shm",
        "-bell",
        "pillion-v1-",
        ".v2",
        ".log",
    ):
        assert kind in names
    assert found == {path: 0o700 if path.is_dir() else 0o600 for path in found}
    assert modes(rig.folder)[rig.folder / "data"] == 0o700


def test_a_blob_folder_with_the_setgid_bit_shares_with_its_group(rig):
    folder = rig.folder / "shared"
    folder.mkdir()
    folder.chmod(0o2770)
    rig.sidecar(sqlite(**CLAIMS), store("shared/blobs")).publish("orders", "x" * 5000)
    assert sorted(modes(folder).values()) == [0o660, 0o2770]


def test_an_outbox_lock_is_as_private_as_its_database(rig):
    database, lock = rig.folder / "app.db", rig.folder / "app.db-outbox"
    database.touch(0o600)
    with closing(sqlite3.connect(database)) as link, link:
        link.executescript(OUTBOX.read_text())
        link.execute("INSERT INTO outbox (topic, data) VALUES ('orders', '1')")
    settings = {"connectionString": str(database), "pubsub": "pubsub"}
    sidecar = rig.sidecar(in_memory(), component("outbox.sqlite", settings, "relay"))
    sidecar.wait_until(lock.exists, "the lock file")
    assert modes(rig.folder)[lock] == 0o600
