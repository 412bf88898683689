"""The commands that work with a running sidecar, and those that describe the program."""

import json
import re
import signal
from pathlib import Path

import pytest

from harness.admin import Admin, asking
from harness.app import SUCCESS, Reply, in_turn
from harness.cli import PILLION, Cli
from harness.process import HOST, reserve_port
from harness.resources import in_memory, sqlite
from harness.waiting import eventually

HOSTILE = '"\\a\x1b]0;title\x07\x9b2J\u202e\x7f\r\nb'
RAW_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")


@pytest.fixture
def cli(rig):
    return Cli(rig)


def dead_letters(rig, values, reason="out of stock"):
    """An app, and a sidecar that holds `values` as dead letters of the topic "orders"."""
    refuse = Reply(body={"status": "DEAD_LETTER", "reason": reason})
    app = rig.app(asking("orders", maxConcurrency=1), handler=in_turn(refuse))
    sidecar = rig.sidecar(sqlite(), app=app)
    assert sidecar.publish_bulk("orders", values).status == 204
    Admin(sidecar).wait_for(deadLetters=len(values))
    return app, sidecar


def sequences(cli):
    letters = cli("dead-letters", "list", "orders", "--json").json
    return {letter["event"]["data"]: letter["sequence"] for letter in letters}


def test_list_shows_living_sidecars_with_or_without_an_app(rig, cli):
    assert cli("list", "--json").json == []
    app = rig.app(start=False)
    late = rig.sidecar(in_memory(), app=app, app_id="late", ready=False)
    bare = rig.sidecar(in_memory(), app_id="bare", env={"NAMESPACE": "shop"})
    rig.sidecar(in_memory(), app_id="killed").kill()
    late.wait_until_ready("/v1.0/healthz/outbound")

    listed = {row["appId"]: row for row in cli("list", "--json").json}
    assert listed.keys() == {"late", "bare.shop"}
    assert (listed["late"]["state"], listed["late"]["appPort"]) == ("waiting", app.port)
    wanted = {
        "state": "ready",
        "pid": bare.pid,
        "httpPort": bare.http_port,
        "grpcPort": bare.grpc_port,
        "appPort": None,
    }
    assert wanted.items() <= listed["bare.shop"].items()
    titles, _, row = cli("list").out.splitlines()
    assert row[titles.index("HTTP API") :] == f"{HOST}:{bare.http_port}"


def test_a_replica_without_an_app_is_not_invoked(rig):
    rig.sidecar(in_memory(), app=rig.app(), app_id="callee")
    rig.sidecar(in_memory(), app_id="callee")
    caller = rig.sidecar(in_memory())
    for _ in range(20):
        assert caller.request("POST", "/v1.0/invoke/callee/method/x").status == 200


def test_the_ways_to_choose_a_sidecar(rig, cli):
    def topics(*words, **env):
        rows = cli("subscriptions", "--json", *words, env=env).json
        return [row["topic"] for row in rows]

    assert cli("subscriptions").code == 3
    rig.sidecar(in_memory(), app=rig.app("one"), app_id="first")
    assert topics() == ["one"]
    port = rig.sidecar(in_memory(), app=rig.app("two"), app_id="second").http_port
    unsure = cli("subscriptions")
    assert unsure.code == 2 and "first, second" in unsure.err

    assert topics("--app-id", "second") == topics("-asecond.default") == ["two"]
    for address in port, f"{HOST}:{port}", f"http://{HOST}:{port}/":
        assert topics("--address", address) == ["two"]
    assert topics(DAPR_HTTP_PORT=str(port)) == ["two"]
    assert topics("-a", "first", DAPR_HTTP_PORT=str(port)) == ["one"]
    assert cli("subscriptions", "-a", "third").code == 3
    assert cli("subscriptions", "--data-dir", "elsewhere").code == 3
    assert cli("subscriptions", "--address", f"{HOST}:{reserve_port()}").code == 3
    stranger = cli("subscriptions", "--address", f"{HOST}:{rig.app().port}")
    assert stranger.code == 1 and "404" in stranger.err


def test_a_sidecar_on_a_unix_socket(rig, cli):
    flags = ["--unix-domain-socket", "."]
    sidecar = rig.sidecar(in_memory(), app_id="a", flags=flags, ready=False)
    sidecar.wait_for_log("dapr initialized")
    assert cli("subscriptions", "--json").json == []
    assert cli("publish", "t", "1", "--address", "./dapr-a-http.socket").code == 0


def test_the_api_token(rig, cli):
    rig.sidecar(in_memory(), env={"DAPR_API_TOKEN": "sesame"})
    assert cli("publish", "t", "1").code == 5
    wrong = cli("publish", "t", "1", env={"DAPR_API_TOKEN": "barley"})
    assert wrong.code == 5 and "barley" not in wrong.err
    assert cli("publish", "t", "1", env={"DAPR_API_TOKEN": "sesame"}).code == 0


def test_publish_tells_what_the_data_is(rig, cli):
    app = rig.app(asking("a/b c+d", "/in", maxConcurrency=1))
    rig.sidecar(app=app)
    event = {"specversion": "1.0", "id": "mine", "source": "s", "type": "t", "data": 1}

    def sent(*words, **options):
        before = len(app.calls)
        answer = cli("publish", "--json", "a/b c+d", *words, **options).json
        got = app.wait_for(before + 1)[-1].event
        assert answer == {"published": 1, "id": got["id"]}
        return got.get("datacontenttype"), got.get("data", got.get("data_base64"))

    assert sent('{"n": 1}') == ("application/json", {"n": 1})
    assert sent("--", "-hello") == ("text/plain", "-hello")
    assert sent("[1", "--content-type", "text/csv") == ("text/csv", "[1")
    assert sent("-f", "-", input=b"\xff\0") == ("application/octet-stream", "/wA=")
    assert sent(json.dumps(event))[1] == 1 and app.calls[-1].event["id"] == "mine"
    sent("1", "-m", "cloudevent.type=a=b&c")
    assert app.calls[-1].event["type"] == "a=b&c"
    broken = cli("publish", "t", '{"n": }')
    assert broken.code == 2 and "at byte 6" in broken.err


def test_publish_asks_which_pubsub_only_if_there_are_several(rig, cli):
    rig.sidecar(in_memory("left"), app_id="one")
    rig.sidecar(in_memory("left"), in_memory("right"), app_id="two")
    assert cli("publish", "t", "1", "-a", "one").code == 0
    unsure = cli("publish", "t", "1", "-a", "two")
    assert unsure.code == 2 and "left, right" in unsure.err
    assert cli("publish", "t", "1", "-a", "two", "-p", "right").code == 0
    absent = cli("publish", "t", "1", "-a", "two", "-p", "middle")
    assert absent.code == 1 and "middle" in absent.err


def test_lines_go_in_order_and_stop_at_a_failure(rig, cli):
    app = rig.app("t")
    sidecar = rig.sidecar(in_memory(), app=app)
    failed = cli("publish", "t", "--lines", "-f-", input=b"1\r\n\n2\n{oops\n3\n")
    assert (failed.code, failed.out) == (2, "Published 2 messages\n")
    assert failed.err.startswith("pillion: line 4: ")

    (rig.folder / "more").write_text("4\n5\n6\n7")
    terminal = cli.on_terminal("publish", "t", "--lines", "--file", "more")
    assert terminal.wait() == 0
    assert re.search(r"Publishing \[#+ +\] 28% 1", terminal.screen)
    assert terminal.screen.endswith("\r\x1b[KPublished 4 messages\n")
    sidecar.publish("t", 8)
    assert [call.data for call in app.wait_for(7)] == [1, 2, 4, 5, 6, 7, 8]


def test_tail_takes_nothing_from_the_subscriber(rig, cli):
    app = rig.app("t")
    sidecar = rig.sidecar(sqlite(), app=app)
    tails = [cli.start("tail", "t", *more) for more in (["-n2"], ["-n2", "--json"], [])]
    for tail in tails:
        tail.wait_for_log("watching t")
    ids = [sidecar.publish("t", data) for data in ({"n": 1}, HOSTILE)]
    plain, as_json, endless = tails

    assert (plain.wait(), as_json.wait()) == (0, 0)
    assert plain.log.splitlines()[1].endswith(f'  {ids[0]}  {{"n":1}}')
    items = map(json.loads, as_json.log.splitlines()[1:])
    assert [item["event"]["data"] for item in items] == [{"n": 1}, HOSTILE]
    assert not RAW_CONTROL.search(plain.log + as_json.log)
    assert {call.event["id"] for call in app.wait_for(2)} == set(ids)
    sidecar.signal(signal.SIGKILL)
    assert endless.wait() == 3


def test_tail_waits_out_an_outage_and_owns_up_to_gaps(rig, cli):
    route = "/pillion/v1/tail?pubsub=p&topic=t"
    gap = {
        "cursor": "2",
        "skipped": 7,
        "restarted": True,
        "items": [{"event": {"data": 1}}],
    }
    stand_in = rig.app()
    stand_in.pages[route] = in_turn(Reply(body={"cursor": "1", "items": []}))
    stand_in.pages[f"{route}&cursor=1&waitMs=10000"] = in_turn(
        Reply(503, {"message": "the broker is away"}), Reply(body=gap)
    )
    result = cli("tail", "t", "-pp", "-n1", "--address", f"{HOST}:{stand_in.port}")
    assert (result.code, result.out.split()) == (0, ["1"])
    for hint in "the broker is away", "may have a gap", "skipped 7":
        assert hint in result.err


def test_pause_and_resume(rig, cli):
    app = rig.app("orders", asking("audit", name="a"), asking("audit", name="b"))
    sidecar = rig.sidecar(sqlite(), app=app)

    def states():
        rows = cli("subscriptions", "--json").json
        return {row["name"] or row["topic"]: row["state"] for row in rows}

    paused = cli("pause", "orders", "--json").json
    assert cli("pause", "b").code == 0
    assert states() == {"orders": "paused", "a": "running", "b": "paused"}
    rows = [line.split()[:3] for line in cli("subscriptions").out.splitlines()]
    assert [paused["id"], "orders", "paused"] in rows
    sidecar.publish("orders", 1)
    assert cli("resume", paused["id"]).out == f"Resumed {paused['id']}\n"
    assert app.wait_for(1, "/orders")[0].data == 1
    assert cli("pause", "audit").code == 2
    unknown = cli("pause", "order")
    assert unknown.code == 4 and paused["id"] in unknown.err


def test_dead_letters_one_by_one(rig, cli):
    app, _ = dead_letters(rig, ["a", "b", "c"])
    a, b, c = map(sequences(cli).get, "abc")
    assert len(cli("dead-letters", "list", "orders", "-n2").out.splitlines()) == 3
    shown = cli("dead-letters", "show", "orders", b).out
    assert "Reason:   out of stock\n" in shown
    assert json.loads(shown.split("\n\n")[1])["data"] == "b"

    app.handler = in_turn(SUCCESS)
    assert cli("dead-letters", "redrive", "orders", a, a, "--json").json == {
        "redriven": 1
    }
    assert app.wait_for(4)[-1].data == "a"
    assert cli("dead-letters", "show", "orders", a).code == 4
    partly = cli("dead-letters", "purge", "orders", a, b, "--yes", "--json")
    assert (partly.code, json.loads(partly.out)) == (4, {"purged": 1})
    assert sequences(cli) == {"c": c}


def test_a_purge_asks_and_takes_only_what_it_asked_about(rig, cli):
    _, sidecar = dead_letters(rig, ["a", "b"])
    unasked = cli("dead-letters", "purge", "orders", input=b"y\n")
    assert unasked.code == 2 and "--yes" in unasked.err
    for keys in "\n", "no\n", "\x04":
        terminal = cli.on_terminal("dead-letters", "purge", "orders")
        terminal.wait_for("[y/N]")
        terminal.type(keys)
        assert terminal.wait() == 6

    terminal = cli.on_terminal("dead-letters", "purge", "orders")
    terminal.wait_for("Delete 2 dead letters of ")
    sidecar.publish("orders", "late")
    Admin(sidecar).wait_for(deadLetters=3)
    terminal.type("y\n")
    assert terminal.wait() == 0
    assert list(sequences(cli)) == ["late"]


def test_a_long_redrive_shows_progress_and_ends_though_all_fail_again(rig, cli):
    app, sidecar = dead_letters(rig, list(range(260)))
    assert sorted(sequences(cli)) == list(range(260))
    terminal = cli.on_terminal("dead-letters", "redrive", "orders")
    assert terminal.wait() == 0
    assert re.search(r"Redriving \[#+ +\] 96% 250", terminal.screen)
    assert "Redrove 260 dead letters" in terminal.screen
    app.wait_for(520)
    Admin(sidecar).wait_for(deadLetters=260)
    purged = cli("dead-letters", "purge", "orders", "-y", "--json")
    assert (purged.json, purged.err) == ({"purged": 260}, "")


def test_no_control_character_comes_out_raw(rig, cli):
    dead_letters(rig, [HOSTILE, "書" * 200], reason=HOSTILE)
    one = sequences(cli)[HOSTILE]
    for words in [
        ["dead-letters", "list", "orders"],
        ["dead-letters", "list", "orders", "--json"],
        ["dead-letters", "show", "orders", one],
        ["dead-letters", "show", "orders", one, "--json"],
        ["pause", HOSTILE],
        [HOSTILE],
    ]:
        result = cli(*words)
        assert "title" in result.out + result.err
        assert not RAW_CONTROL.search(result.out + result.err)
    shown = cli("dead-letters", "show", "orders", one).out
    assert json.loads(shown.split("\n\n")[1])["data"] == HOSTILE

    terminal = cli.on_terminal("dead-letters", "list", "orders")
    assert terminal.wait() == 0
    wide = next(line for line in terminal.screen.splitlines() if "書" in line)
    assert wide.endswith("...") and len(wide) + wide.count("書") in (99, 100)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("publsh --app-id shop t 1", 'did you mean "publish"'),
        ("stop --app-id shop", "unknown command"),
        ("dead-letters", "list show redrive purge"),
        ("dead-letters prge", 'did you mean "purge"'),
        ("dead-letters purge orders 1x --yes", "no sequence number"),
        ("dead-letters show orders", "needs SEQUENCE"),
        ("list --jsno", 'did you mean "--json"'),
        ("list all", "too many"),
        ("tail t --count", "needs a value"),
        ("tail t --count 0", "whole number"),
        ("publish t", "DATA or --file"),
        ("publish t --data 1", "unknown option --data"),
        ("publish t 1 -m key", "KEY=VALUE"),
        ("publish t --lines -f- -m pillion.idempotencyKey=k", "every line"),
        ("pause t --address a:b", "--address"),
        ("completion csh", "bash, zsh and fish"),
    ],
)
def test_misuse(cli, line, hint):
    result = cli(*line.split())
    assert (result.code, result.out) == (2, "") and hint in result.err


def test_output_that_cannot_be_written_is_a_failure(cli):
    assert cli("-c", "pillion list --json >/dev/full", program="sh").code == 1


def test_under_the_name_daprd(rig, cli):
    daprd = rig.folder / "daprd"
    daprd.symlink_to(PILLION)
    for words in ["--version"], ["stray", "-version"]:
        assert cli(*words, program=daprd).out == "1.18.1\n"
    assert cli("./daprd", "--version").out == "1.18.1\n"
    assert cli("list", "--json", program=daprd).json == []


def test_help_the_man_page_and_the_docs_cover_every_option(cli):
    listing = cli("--help").out.split("Commands:\n")[1].split("\n\n")[0]
    names = [line.strip().split("  ")[0] for line in listing.splitlines()]
    assert "dead-letters purge" in names
    source = cli("man").out.encode()
    page = cli("-man", "-ww", "-Tascii", "-P-cbou", program="groff", input=source)
    assert page.err == "" and "--max-body-size" in page.out
    docs = (Path(__file__).parents[2] / "docs/cli.md").read_text()
    for name in names:
        text = cli(*name.split(), "--help").out
        assert text == cli("help", *name.split()).out
        assert f"pillion {name}" in page.out and f"`{name}" in docs
        for option in re.findall(r"^  (?:-\w, |    )(--[\w-]+)", text, re.MULTILINE):
            assert option in page.out and option in docs


@pytest.mark.parametrize(
    ("shell", "setup"),
    [
        ("bash --norc", "source <(pillion completion bash)"),
        ("zsh -f", "autoload compinit; compinit -uD; source <(pillion completion zsh)"),
        ("zsh -f", "fpath=($PWD/zsh $fpath); autoload compinit; compinit -uD"),
        ("fish --no-config", "pillion completion fish | source"),
    ],
)
def test_tab_completes(rig, cli, shell, setup):
    program, flag = shell.split()
    rig.sidecar(in_memory(), app_id="warehouse")
    (rig.folder / "payload.json").touch()
    (rig.folder / "zsh").mkdir()
    (rig.folder / "zsh/_pillion").write_text(cli("completion", "zsh").out)
    terminal = cli.on_terminal(flag, program=program)
    terminal.type(setup + "\n")
    typed = rig.folder / "typed"

    for keys, wanted in [
        ("dead-l\tredr\t--js\t", "dead-letters redrive --json"),
        ("tail --app-i\twareh\t", "tail --app-id warehouse"),
        ("tail --app-id=wareh\t", "tail --app-id=warehouse"),
        ("publish t -f payl\t", "publish t -f payload.json"),
        ("run --log-le\tinfo -P h2\t", "run --log-level info -P h2c"),
        ("--max-b\t", "--max-body-size"),
    ]:
        # Ctrl-A goes to the start of the line, which then only writes itself down.
        terminal.type(f"pillion {keys}\x01echo >typed \n")
        line = f"pillion {wanted}\n"
        eventually(
            lambda line=line: (
                terminal.screen and typed.exists() and typed.read_text() == line
            ),
            line,
        )
