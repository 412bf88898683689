"""pillion run. The apps are shell scripts, and the harness takes their deliveries."""

import json
import re
import signal
from pathlib import Path

import pytest

from harness.cli import Cli
from harness.process import HOST, reserve_port
from harness.resources import in_memory, resource
from harness.rig import write_resources
from harness.waiting import eventually

RUN = ["run", "--metrics-listen-address", HOST]
SHOP = [*RUN, "--app-id", "shop"]
IDLE = "echo ready; while :; do sleep 1 & wait; done"
WITH_RELATIVES = (
    "sleep 600 & echo pid $!; (trap '' TERM; exec sleep 600) & echo pid $!; echo pid $$"
)


@pytest.fixture
def cli(rig):
    return Cli(rig)


def sh(script):
    return ["--", "sh", "-c", script]


def said(text, name="shop"):
    return re.findall(rf"^{re.escape(name)} *\| (.*)$", text, re.MULTILINE)


def pids(text):
    return [int(pid) for pid in re.findall(r"\| pid (\d+)", text)]


def state(pid):
    """The letter that ps shows; Z also if it is gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except OSError:
        return "Z"


def test_the_app_gets_a_working_sidecar_and_gives_the_exit_code(cli):
    port = reserve_port()
    script = "env; pillion list --json; pillion publish t 1; cat; echo oh >&2; exit 42"
    result = cli(*SHOP, "-p", port, "-P", "grpc", *sh(script), input=b"no line end")
    assert result.code == 42

    lines = said(result.out)
    env = dict(line.split("=", 1) for line in lines if "=" in line)
    (sidecar,) = json.loads(lines[-3])
    wanted = {
        "APP_ID": "shop",
        "APP_PORT": str(port),
        "APP_PROTOCOL": "grpc",
        "APP_CHANNEL_ADDRESS": HOST,
        "DAPR_HTTP_PORT": str(sidecar["httpPort"]),
        "DAPR_GRPC_PORT": str(sidecar["grpcPort"]),
    }
    assert wanted.items() <= env.items()
    assert f"{HOST}:{env['DAPR_METRICS_PORT']}" in "".join(
        said(result.out, "shop.sidecar")
    )
    assert lines[-2].startswith("Published ") and lines[-1] == "no line end"
    assert said(result.err) == ["oh"]
    assert "shutdown gracefully" in result.out and state(sidecar["pid"]) == "Z"


def test_apps_that_cannot_start_or_are_killed(cli):
    absent = cli(*SHOP, "--", "no-such-program")
    assert absent.code == 127 and "cannot run no-such-program" in absent.err
    assert cli(*SHOP, "--", "/").code == 126
    assert cli(*SHOP, *sh("kill -KILL $$")).code == 128 + signal.SIGKILL


def test_the_app_does_not_start_without_its_sidecar(rig, cli):
    other = rig.sidecar(in_memory())
    for flags, code, hint in [
        (["--resources-path", "absent"], 1, "absent"),
        (["-H", other.http_port], 1, "in use"),
        (["--log-level", "loud"], 2, "--log-level"),
        (["--stop-timeout", "soon"], 2, "--stop-timeout"),
        (["--wait"], 2, "unknown option"),
        (["-f", "dapr.yaml"], 2, "in the file"),
    ]:
        result = cli(*SHOP, *flags, *sh("touch started"))
        assert result.code == code and hint in result.out + result.err
    assert not (rig.folder / "started").exists()


def test_logs_are_whole_printable_lines(cli):
    script = (
        r"printf '\033[31mred\033[0m\tb\033]0;x\007\377\r\n'; seq 30000 | tr -d '\n'"
    )
    out = cli(*SHOP, "--log-level", "error", *sh(script)).out
    long = "".join(map(str, range(1, 30001)))
    assert said(out) == ["red\tb\\x1b]0;x\\x07\\xff", long]


def test_stopping_cuts_off_no_handler_and_no_last_publish(rig, cli):
    app = rig.app("t")
    app.hold()
    rig.callback(app.release)
    script = f"trap 'pillion publish t 3 && exit 7' TERM; pillion publish t 1; {IDLE}"
    patient = ["--dapr-graceful-shutdown-seconds", 0, "--stop-timeout", "1m"]
    run = cli.start(*SHOP, "-p", app.port, *patient, *sh(script))
    run.wait_for_log("| ready")
    app.wait_for(1)
    eventually(lambda: cli("list", "--json").json[0]["state"] == "ready", "readiness")
    run.signal(signal.SIGTERM)
    run.wait_for_log("deliveries stop")
    assert cli("publish", "t", 2).code == 0
    assert len(run.log_lines("Published")) == 1  # the app has had no signal yet
    app.release()
    assert run.wait() == 7

    next_app = rig.app("t")
    rig.sidecar(app=next_app, app_id="shop").publish("t", 4)
    assert [call.data for call in app.calls] == [1]
    got = sorted((call.data, call.attempt) for call in next_app.wait_for(3))
    assert got == [(2, 1), (3, 1), (4, 1)]


def test_a_prompt_and_ctrl_c_on_a_terminal(cli):
    script = """trap 'pillion publish t 1 && exit 9' INT
        printf 'name? '; read name; echo "hello $name"; read more"""
    flags = ["--log-level", "error", "--stop-timeout", "2m"]  # for a busy machine
    terminal = cli.on_terminal(*SHOP, *flags, *sh(script))
    terminal.wait_for("\x1b[36mshop         | \x1b[0mname? ")
    terminal.type("you\n")
    terminal.wait_for("hello you")
    terminal.type("\x03")
    assert terminal.wait() == 9
    assert cli("list", "--json").json == []


def test_other_signals(cli):
    traps = "trap 'echo usr1' USR1; trap 'exit 3' HUP"
    run = cli.start(*SHOP, *sh(f"{traps}; echo pid $$; {IDLE}"))
    run.wait_for_log("| ready")
    (app,) = pids(run.log)
    run.signal(signal.SIGTSTP)
    eventually(lambda: state(app) == state(run.pid) == "T", "both to be suspended")
    run.signal(signal.SIGCONT)
    run.signal(signal.SIGUSR1)
    run.wait_for_log("| usr1")
    run.signal(signal.SIGHUP)
    assert run.wait() == 3


def test_nothing_outlives_the_app(cli):
    daemon = "setsid sh -c 'echo pid $$; touch up; exec sleep 600' &"
    script = f"{WITH_RELATIVES}; {daemon} until [ -e up ]; do sleep 0.02; done"
    result = cli(*SHOP, "--stop-timeout", "100ms", *sh(script))
    assert result.code == 0
    assert [state(pid) for pid in pids(result.out)] == ["Z"] * 4


def test_a_second_signal_kills(cli):
    run = cli.start(*SHOP, "--stop-timeout", "1h", *sh(f"trap '' TERM; {IDLE}"))
    run.wait_for_log("| ready")
    eventually(lambda: run.signal(signal.SIGTERM) or not run.running, "its end")
    assert run.wait() == 128 + signal.SIGKILL


def test_nothing_outlives_run_when_it_is_killed(cli):
    run = cli.start(*SHOP, *sh(f"sleep 600 & echo pid $!; echo pid $$; {IDLE}"))
    run.wait_for_log("| ready")
    all = [*pids(run.log), cli("list", "--json").json[0]["pid"]]
    run.kill()
    eventually(lambda: [state(pid) for pid in all] == ["Z"] * 3, "them to end")


def test_the_app_is_stopped_if_its_sidecar_dies(cli):
    run = cli.start(*SHOP, *sh(f"trap 'exit 0' TERM; {IDLE}"))
    run.wait_for_log("| ready")
    cli("-c", f"kill -KILL {cli('list', '--json').json[0]['pid']}", program="sh")
    assert run.wait() == 1 and "the sidecar of shop ended with code 137" in run.log


def test_it_stops_when_nobody_reads(cli):
    line = f"pillion {' '.join(SHOP)} -- yes | grep -m1 '| y$'"
    assert cli("-c", line, program="sh").code == 0
    assert cli("list", "--json").json == []


def test_a_sidecar_alone(cli):
    run = cli.start(*SHOP, "--unix-domain-socket", ".")
    run.wait_for_log("is up")
    assert cli("publish", "t", 1).code == 0
    assert run.stop() == 0


def put_component(folder, name):
    folder.mkdir(parents=True)
    write_resources(folder / "pubsub.yaml", in_memory(name))


def test_a_run_file_and_where_it_finds_resources(rig, cli):
    root = rig.folder / "project"
    put_component(root / "shared", "common")
    put_component(root / "local/.dapr/resources", "local")
    put_component(root / "own/.dapr/resources", "hidden")
    put_component(root / "own/mine", "own")
    (root / "plain").mkdir()
    write_resources(root / "config.yaml", resource("Configuration", "everyones", {}))
    port = reserve_port()
    show = 'echo "$APP_ID ${PWD##*/} $A $B"; pillion publish t 1 -p "$0"'
    (root / "dapr.yaml").write_text(f"""
version: 1
common:
  resourcesPath: ./shared
  configFilePath: config.yaml
  env: {{A: common, B: 1.50}}
  placementHostAddress: ""
apps:
  - appDirPath: ./plain/
    command: [sh, -c, '{show}', common]
    daprdLogDestination: console
    enableApiLogging: true
  - appDirPath: local
    appLogDestination: file
    appProt: 1
    command: [sh, -c, '{show}', local]
  - appID: third
    appDirPath: ~/project/own
    resourcesPaths: [mine]
    daprHTTPPort: {port}
    env: {{A: own}}
    command: [sh, -c, '{show}; echo $DAPR_HTTP_PORT; exit 5', own]
""")
    result = cli(*RUN, "-f", "project")
    assert result.code == 5

    def log(folder, kind):
        (file,) = (root / folder / ".dapr/logs").glob(f"*_{kind}_{'[0-9]' * 14}.log")
        return file.read_text()

    assert said(result.out, "plain")[0] == "plain plain common 1.50"
    assert said(result.out, "third")[::2] == ["third own own 1.50", str(port)]
    assert said(result.out, "local") == said(result.out, "third.sidecar") == []
    assert all("\nPublished " in log(name, "app") for name in ("plain", "local", "own"))
    assert "HTTP API Called" in "".join(said(result.out, "plain.sidecar"))
    assert "everyones" in log("own", "daprd")
    assert 'appProt is not a known field here (did you mean "appPort"?)' in result.err


def test_one_app_of_a_run_file_may_end_before_the_others(rig, cli):
    apps = [
        {"appID": "job", "appDirPath": ".", "command": ["true"]},
        {"appID": "bare", "appDirPath": "."},
    ]
    (rig.folder / "dapr.yaml").write_text(json.dumps({"version": 1, "apps": apps}))
    run = cli.start(*RUN, "-f", "dapr.yaml")
    run.wait_for_log("job ended with code 0")
    assert [row["state"] for row in cli("list", "--json").json] == ["ready"] * 2
    assert run.stop() == 0
    assert cli("list", "--json").json == []


def test_the_resources_of_dapr_init_are_the_default(rig, cli):
    put_component(rig.folder / ".dapr/components", "home")
    put_component(rig.folder / "other/.dapr/components", "other")
    publish = ["--", "pillion", "publish", "t", "1", "-p"]
    assert cli(*SHOP, *publish, "home").code == 0
    assert cli(*SHOP, "--runtime-path", "other", *publish, "other").code == 0


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "is empty"),
        ("apps: [", "standard input:"),
        ("apps: [{appDirPath: .}]", "version must be 1"),
        ("version: 1", "apps must list an app"),
        ("version: 1\napps: [{appID: a}]", ":2: apps[0].appDirPath must name"),
        ("version: 1\napps: [{appDirPath: absent}]", "which is not there"),
        ("version: 1\napps: [{appDirPath: ., command: go run}]", "must be a list"),
        ("version: 1\napps: [{appDirPath: ., appPort: web}]", "whole number"),
        ("version: 1\napps: [{appDirPath: ., appLogDestination: x}]", "console, file"),
        ("version: 1\napps: [{appDirPath: ., appID: a.b}]", "a.b: --app-id"),
        (
            "version: 1\napps: [&a {appDirPath: ., metricsPort: PORT}, *a]",
            "named twice",
        ),
        ("version: 1\napps: [{appDirPath: ., configFilePath: bin}]", "Fatal error"),
    ],
)
def test_a_bad_run_file(cli, text, hint):
    text = text.replace("PORT", str(reserve_port()))
    result = cli(*RUN, "-f", "-", input=text.encode())
    assert result.code == 1 and hint in result.err
