"""The transactional outbox, with the shipped tables."""

import json
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from brokers import jetstream, postgresql, redis
from harness.admin import rules
from harness.process import HOST, Process, listens, reserve_port
from harness.resources import component, in_memory, sqlite
from harness.waiting import PATIENCE, eventually

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "deploy/examples/outbox"


def outbox(kind, where, **metadata):
    settings = {"connectionString": str(where), "pubsub": "pubsub"} | metadata
    return component(f"outbox.{kind}", settings, "relay")


def started(rig, server):
    server.start()
    rig.callback(server.stop)
    return server


def client(command, sql):
    ran = subprocess.run(
        command, input=sql, text=True, capture_output=True, check=False
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.strip()


class File:
    """The app's SQLite database."""

    def __init__(self, path):
        self.path = path
        self.link = sqlite3.connect(path, timeout=PATIENCE)
        self.link.executescript((EXAMPLE / "sqlite.sql").read_text())
        self.relay = outbox("sqlite", path)

    def insert(self, *rows):
        """Each is a topic and data, and perhaps a content type and metadata."""
        sql = (
            "INSERT INTO outbox (topic, data, content_type, metadata) VALUES (?,?,?,?)"
        )
        with self.link:
            self.link.executemany(sql, [(*row, None, None)[:4] for row in rows])

    def column(self, sql):
        return [row[0] for row in self.link.execute(sql)]

    def wait_until_empty(self):
        eventually(lambda: not self.column("SELECT id FROM outbox"), "an empty outbox")


@pytest.fixture
def file(rig):
    file = File(rig.folder / "app.db")
    with closing(file.link):
        yield file


def test_the_example_tells_of_each_signup_once(rig):
    app = rig.app("signups")
    sidecar = rig.sidecar(sqlite(), app=app)
    (sidecar.resources / "outbox.yaml").write_text(
        (EXAMPLE / "outbox.yaml").read_text()
    )
    sidecar.wait_for_log("waiting for table outbox", "unable to open")
    database = rig.folder / "users.db"
    assert not database.exists()
    emails = ["a@example.com", "a@example.com", "b@example.com"]
    command = [sys.executable, EXAMPLE / "signup.py", database]
    assert [subprocess.call([*command, email]) for email in emails] == [0, 1, 0]
    assert sorted(call.data["email"] for call in app.wait_for(2)) == emails[1:]
    with closing(sqlite3.connect(database)) as link:
        pragmas = ["journal_mode", "user_version", "application_id"]
        values = [link.execute(f"PRAGMA {name}").fetchone()[0] for name in pragmas]
    assert values == ["delete", 0, 0]


def test_bad_rows_are_set_aside_and_the_rest_keep_their_order(rig, file):
    (rig.folder / "schema.json").write_text('{"type": "integer"}')
    schema = rules("t", schema=str(rig.folder / "schema.json"))
    app = rig.app("t")
    broker = in_memory(allowedTopics="t", **schema)
    rig.sidecar(broker, file.relay, app=app, flags=["--max-body-size", "4Ki"])
    bad = {
        "schema": ("t", '"text"'),
        "not allowed": ("other", "1"),
        "not JSON": ("t", "1", None, "{"),
        "pillion.deliverAfter": ("t", "1", None, '{"pillion.deliverAfter": "soon"}'),
        "max-body-size": ("t", "1" * 5000),
    }
    file.insert(*(r for n, row in enumerate(bad.values()) for r in [row, ("t", n)]))
    assert [call.data for call in app.wait_for(5)] == [0, 1, 2, 3, 4]
    file.wait_until_empty()
    reasons = file.column("SELECT reason FROM outbox_failed ORDER BY id")
    assert all(word in reason for word, reason in zip(bad, reasons, strict=True))


def test_optional_columns_shape_the_event(rig, file):
    app = rig.app("t")
    rig.sidecar(in_memory(), file.relay, app=app)
    file.insert(
        (
            "t",
            "hi",
            "text/plain",
            '{"cloudevent.type": "greeting", "ttlInSeconds": 900}',
        ),
        ("t", '{"id": "raw", "data": 2}', None, '{"rawPayload": true}'),
        ("t", "3", None, '{"CloudEvent.ID": "mine"}'),
    )
    text, raw, named = (call.event for call in app.wait_for(3))
    assert (text["data"], text["type"]) == ("hi", "greeting")
    assert (raw["id"], raw["data"], named["id"]) == ("raw", 2, "mine")


def test_a_message_that_the_broker_never_takes_blocks_nothing(rig, file):
    broker = started(rig, jetstream.Server(rig.folder))
    app = rig.app("t")
    sidecar = rig.sidecar(broker.component("t"), file.relay, app=app)
    file.insert(("t", json.dumps("x" * 2_000_000)))
    sidecar.wait_for_log("the rows of topic t wait")
    file.insert(("t", "1"))
    assert app.wait_for()[0].data == 1
    file.wait_until_empty()
    assert file.column("SELECT id FROM outbox_failed") == [1]


def test_a_broker_that_refuses_the_login_sets_nothing_aside(rig, file):
    broker = started(rig, redis.Server(rig.folder))
    app = rig.app("t")
    sidecar = rig.sidecar(broker.component("t", concurrency="1"), file.relay, app=app)
    for password in ["changed", ""]:
        broker.stop()
        broker.password = password
        broker.start()
        if password:
            file.insert(*(("t", n) for n in range(20)))
            sidecar.wait_for_log("the rows of topic t wait", "wants a password")
    assert [call.data for call in app.wait_for(20)] == list(range(20))
    assert "outbox_failed" not in file.column("SELECT name FROM sqlite_schema")


def test_a_row_that_cannot_be_deleted_goes_once_from_each_relay_with_one_id(rig, file):
    file.link.execute(
        "CREATE TRIGGER keep BEFORE DELETE ON outbox BEGIN SELECT RAISE(ABORT, 'no'); END"
    )
    app = rig.app("t")
    sidecars = [rig.sidecar(in_memory(), file.relay, app=app) for _ in range(2)]
    file.insert(("t", "1"))
    for sidecar in sidecars:
        sidecar.wait_for_log("cannot delete the published rows")
    file.insert(("t", "1"))
    app.wait_for(4)
    file.link.execute("DROP TRIGGER keep")
    file.wait_until_empty()
    ids = [call.event["id"] for call in app.calls]
    assert [ids.count(id) for id in set(ids)] == [2, 2]


def test_no_relay_runs_in_test_mode(rig, file):
    file.insert(("t", "1"))
    sidecar = rig.sidecar(in_memory(), file.relay, flags=["--test-mode"])
    sidecar.wait_for_log("no relay runs in test mode")
    sidecar.stop()
    assert file.column("SELECT id FROM outbox") == [1]


@pytest.mark.parametrize(
    ("relay", "words"),
    [
        (outbox("mysql", "app:hunter2@db/shop"), "connectionString must be like"),
        (outbox("postgresql", "hunter2"), "connectionString must be"),
        (outbox("sqlite", ":memory:"), "must name the app's file"),
        (outbox("sqlite", "a.db", pubsub="pubsup"), "names no pub/sub component"),
        (outbox("sqlite", "a.db", table="main."), "table must be"),
        (outbox("oracle", "hunter2"), "outbox.oracle is not supported"),
    ],
)
def test_a_bad_component_stops_the_start(rig, relay, words):
    sidecar = rig.sidecar(in_memory(), relay, ready=False)
    assert sidecar.wait() == 1
    assert words in sidecar.log
    assert "hunter2" not in sidecar.log


def test_mysql_and_its_table_are_waited_for(rig):
    port = reserve_port()
    app = rig.app("t")
    relay = outbox("mysql", f"app:s3:c@r/et@tcp({HOST}:{port})/shop")
    sidecar = rig.sidecar(in_memory(), relay, app=app)
    sidecar.wait_for_log("waiting for table outbox", "connect")
    command = [ROOT / "tests/components/outbox/serve_mariadb.sh", rig.folder, port]
    server = Process(command, rig.folder / "mariadb.log")
    rig.callback(server.kill)
    server.wait_until(lambda: listens(port), "MariaDB to listen")
    sidecar.wait_for_log("waiting for table outbox", "doesn't exist")
    sql = (EXAMPLE / "mysql.sql").read_text()
    sql += """INSERT INTO outbox (topic, data, metadata)
              VALUES ('t', '[1]', '{"cloudevent.type": "mine"}')"""
    login = ["--no-defaults", f"-h{HOST}", f"-P{port}", "-uapp", "-ps3:c@r/et"]
    client(["mariadb", *login, "shop"], sql)
    event = app.wait_for()[0].event
    assert (event["data"], event["type"]) == ([1], "mine")
    assert "s3:c" not in sidecar.log


@pytest.fixture
def postgres(rig):
    """Its URL, and a function that runs SQL."""
    server = started(rig, postgresql.Server(rig.folder))
    url = server.settings([])["connectionString"]
    return url, lambda sql: client(["psql", "-XqAt", "-vON_ERROR_STOP=1", url], sql)


def test_encores_table_works_without_a_trigger(rig, postgres):
    url, psql = postgres
    psql("""CREATE SCHEMA shop; CREATE TABLE shop.events (id bigserial PRIMARY KEY,
        topic text NOT NULL, data jsonb NOT NULL, inserted_at timestamptz NOT NULL)""")
    app = rig.app("t")
    relay = outbox("postgresql", url, table="shop.events", topics="t")
    rig.sidecar(in_memory(), relay, app=app)
    psql("""INSERT INTO shop.events (topic, data, inserted_at)
        VALUES ('other', '0', now()), ('t', '{"n": 1}', now())""")
    assert app.wait_for()[0].data == {"n": 1}
    eventually(lambda: psql("SELECT topic FROM shop.events") == "other", "the delete")


def test_killing_relays_and_the_broker_loses_no_committed_row(rig, postgres):
    url, psql = postgres
    psql((EXAMPLE / "postgresql.sql").read_text())
    broker = started(rig, redis.Server(rig.folder))
    app = rig.app("t")
    rig.sidecar(broker.component("t"), app=app, app_id="subscriber")
    resources = broker.component("t"), outbox("postgresql", url)
    relays = [rig.sidecar(*resources) for _ in range(2)]
    committed, enough = set(), threading.Event()

    def write():
        insert = "INSERT INTO outbox (topic, data) SELECT 't', to_json({}n) "
        for first in count(1, 20):
            rows = f"{insert} FROM generate_series({first}, {first + 19}) n;"
            psql(f"{rows.format('')} BEGIN; {rows.format('-')} ROLLBACK;")
            committed.update(range(first, first + 20))
            if enough.is_set():
                return

    writer = threading.Thread(target=write)
    writer.start()
    rig.callback(writer.join)
    rig.callback(enough.set)
    for _ in range(2):
        app.wait_for(len(app.calls) + 100)
        relays.pop(0).kill()
        relays.append(rig.sidecar(*resources))
        app.wait_for(len(app.calls) + 100)
        broker.process.kill()
        broker.stop()
        later = len(committed) + 100
        eventually(lambda goal=later: len(committed) >= goal, "rows during the outage")
        broker.start()
    enough.set()
    writer.join()

    eventually(lambda: psql("SELECT count(*) FROM outbox") == "0", "an empty outbox")
    eventually(lambda: committed <= {c.data for c in app.calls_to()}, "every row")
    events = {(call.event["id"], call.data) for call in app.calls_to()}
    assert sorted(data for _, data in events) == sorted(committed)
    assert psql("SELECT to_regclass('outbox_failed')") == ""
