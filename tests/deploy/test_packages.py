"""The .deb, the tarball and `cmake --install`. All that they install goes into scratch folders."""

import re
import shutil
import sys
import tarfile
from configparser import ConfigParser
from pathlib import Path

import hosted
import pytest
from tools import ROOT, libraries_named_in_binary, run

from brokers.redis import Server as Redis
from harness.process import listens, reserve_port
from harness.resources import component, resource
from harness.rig import write_resources
from harness.sidecar import BINARY, JSON, request

BUILD = BINARY.absolute().parent
UNIT = "lib/systemd/system/pillion@.service"


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", folder, umask=0o077)
    return folder


@pytest.fixture(scope="module")
def deb(packages):
    [file] = packages.glob("pillion_*.deb")
    return file


@pytest.fixture(scope="module")
def usr(deb, tmp_path_factory):
    """/usr after `dpkg --install`, which judges the dependencies by a copy of our database."""
    root = tmp_path_factory.mktemp("root")
    for name in ["info", "updates"]:
        (root / "var/lib/dpkg" / name).mkdir(parents=True)
    shutil.copy("/var/lib/dpkg/status", root / "var/lib/dpkg")
    (root / "var/lib/dpkg/info/format").write_text("1\n")
    options = [
        f"--root={root}",
        f"--log={root}/log",
        "--force-bad-path",
        "--path-include=*",
    ]
    run("dpkg", *options, "--install", deb)
    return root / "usr"


def dependencies(deb):
    return {
        item.split()[0] for item in run("dpkg-deb", "-f", deb, "Depends").split(",")
    }


def files_in(prefix):
    return {str(f.relative_to(prefix)) for f in prefix.rglob("*") if f.is_file()}


def run_quick_start(prefix):
    """The installed example on the installed binary, with the checkout hidden."""
    demo = prefix / "share/doc/pillion/deploy/examples/quickstart/demo.py"
    hidden = ["bwrap", "--dev-bind", "/", "/", "--tmpfs", ROOT, "--chdir", "/"]
    output = run(
        *hidden, Path(sys.executable).resolve(), "-B", demo, prefix / "bin/pillion"
    )
    assert "All three went as expected" in output


def test_the_deb_runs_the_quick_start_outside_the_checkout(usr):
    run_quick_start(usr)


def test_the_deb_depends_on_each_library_that_is_linked_or_loaded(deb):
    provided = {
        Path(f).name for f in run("dpkg-query", "-L", *dependencies(deb)).split()
    }
    named = libraries_named_in_binary()
    assert {"libssl.so.3", "librdkafka.so.1"} <= named <= provided
    assert {"ca-certificates", "tzdata"} <= dependencies(deb)


def test_the_deb_is_roots_and_readable_by_all(deb):
    for line in run("dpkg-deb", "--contents", deb).splitlines():
        mode, owner = line.split()[:2]
        assert owner == "root/root" and mode in (
            "drwxr-xr-x",
            "-rwxr-xr-x",
            "-rw-r--r--",
        ), line


def test_the_manual_and_completions_are_the_binarys(usr):
    for file, command in {
        "man/man1/pillion.1": "man",
        "bash-completion/completions/pillion": "completion bash",
        "zsh/vendor-completions/_pillion": "completion zsh",
        "fish/vendor_completions.d/pillion.fish": "completion fish",
    }.items():
        assert (usr / "share" / file).read_text() == run(BINARY, *command.split()) != ""


def test_the_tarball_has_the_same_and_names_its_dependencies(
    packages, deb, usr, tmp_path
):
    [file] = packages.glob("pillion-*.tar.gz")
    with tarfile.open(file) as tarball:
        tarball.extractall(tmp_path)
    [prefix] = tmp_path.iterdir()
    assert files_in(prefix) == files_in(usr)
    run_quick_start(prefix)
    page = (prefix / "share/doc/pillion/docs/install.md").read_text()
    named = set(re.findall(r"[\w.+-]+", page))
    assert dependencies(deb) - {"libc6", "libgcc-s1", "libstdc++6"} <= named


def test_cmake_installs_the_same(usr, tmp_path):
    run("cmake", "--install", BUILD, "--prefix", tmp_path)
    assert files_in(tmp_path) == files_in(usr)
    assert "pillion" in run(tmp_path / "bin/pillion", "--build-info")


def test_systemd_finds_no_fault_in_the_unit(usr):
    installed = [
        "bwrap",
        "--dev-bind",
        "/",
        "/",
        "--bind",
        usr / "bin",
        "/usr/local/bin",
    ]
    unit = str(usr / UNIT).replace("@", "@orders")
    assert run(*installed, "systemd-analyze", "verify", "--man=no", unit) == ""


def test_the_units_commands_start_and_reload_a_sidecar(rig, usr):
    unit = ConfigParser(interpolation=None)
    unit.read(usr / UNIT)
    service, app = unit["Service"], rig.app("orders")
    line = service["ExecStart"].replace("%i", "orders")
    line = line.replace(
        f"/var/lib/{service['StateDirectory']}", str(rig.folder / "state")
    )
    env = {"PILLION_FLAGS": f"--app-port {app.port}"}
    sidecar = hosted.start(rig, "unit", ["sh", "-c", f"exec {usr}/bin/{line}"], env)
    sidecar.wait_for_log("Status: Running")
    request(3500, "POST", "/v1.0/publish/pubsub/orders", "1", {"Content-Type": JSON})
    assert app.wait_for()[0].data == 1
    assert (rig.folder / "state/pubsub.db").exists()

    run(service["ExecReload"].replace("$MAINPID", str(sidecar.pid)), shell=True)
    sidecar.wait_for_log("SIGHUP")
    assert sidecar.stop() == 0


def test_linked_as_daprd_it_does_what_dapr_run_asks(rig, usr):
    """The files are those of `dapr init`, and the arguments those of Dapr's CLI, in its order."""
    redis, app, zipkin = Redis(rig.folder), rig.app("orders"), rig.app()
    redis.start()
    rig.callback(redis.stop)
    home = rig.folder / ".dapr"
    for name in ["bin", "components"]:
        (home / name).mkdir(parents=True)
    (home / "bin/daprd").symlink_to(usr / "bin/pillion")
    server = {"redisHost": f"localhost:{redis.port}", "redisPassword": ""}
    store = component("state.redis", server | {"actorStateStore": "true"}, "statestore")
    write_resources(home / "components/statestore.yaml", store)
    write_resources(home / "components/pubsub.yaml", component("pubsub.redis", server))
    spans = {"endpointAddress": f"http://localhost:{zipkin.port}/api/v2/spans"}
    tracing = {"tracing": {"samplingRate": "1", "zipkin": spans}}
    write_resources(
        home / "config.yaml", resource("Configuration", "daprConfig", tracing)
    )

    assert re.fullmatch(r"\d+\.\d+\.\d+\n", run(home / "bin/daprd", "--version"))
    http, grpc = reserve_port(), reserve_port()
    arguments = f"""
        {home}/bin/daprd --config {home}/config.yaml --app-protocol http --log-level info
        --app-max-concurrency -1 --placement-host-address localhost:50005
        --components-path {home}/components --max-body-size 4Mi --read-buffer-size 4Ki
        --scheduler-host-address localhost:50006 --app-id orders --app-port {app.port}
        --dapr-http-port {http} --dapr-grpc-port {grpc} --profile-port -1
        --metrics-port {reserve_port()} --dapr-internal-grpc-port {reserve_port()}"""
    daprd = hosted.start(
        rig, "daprd", arguments.split(), {"XDG_DATA_HOME": str(rig.folder)}
    )
    daprd.wait_for_log("Status: Running")
    assert listens(http) and listens(grpc)

    # `dapr list` and `dapr stop` find it by its name, and read back what `dapr run` has put.
    assert Path(f"/proc/{daprd.pid}/comm").read_text() == "daprd\n"
    facts = {"cliPID": "41", "appPID": "42", "appCommand": "python3 app.py"}
    for key, value in facts.items():
        assert request(http, "PUT", f"/v1.0/metadata/{key}", value).status == 204
    assert (
        facts.items() <= request(http, "GET", "/v1.0/metadata").json["extended"].items()
    )

    request(http, "POST", "/v1.0/publish/pubsub/orders", "7", {"Content-Type": JSON})
    assert app.wait_for()[0].data == 7
    assert zipkin.wait_for(path="/api/v2/spans")
