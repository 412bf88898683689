"""The checkout, and the programs that judge what is in deploy/."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import yaml

from harness.sidecar import BINARY
from harness.waiting import PATIENCE

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
# The first with native sidecars on by default, and the newest that has schemas here.
KUBERNETES_VERSIONS = ["1.29", "1.37"]


def run(*command, **options):
    """What a command that must succeed prints, on either stream."""
    __tracebackhide__ = True
    done = subprocess.run(
        [str(part) for part in command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=3 * PATIENCE,
        **options,
    )
    failure = f"{done.stdout}exit code {done.returncode} from {shlex.join(done.args)}"
    assert done.returncode == 0, failure
    return done.stdout


def libraries_named_in_binary():
    """The linked ones, and those that it may load."""
    names = re.findall(rb"\0(lib[\w+-]+\.so\.[\d.]+)(?=\0)", BINARY.read_bytes())
    return {name.decode() for name in names}


def kustomize(folder):
    """The objects that a kustomization gives."""
    built = ROOT / "build/kustomize"
    command = [built, "build"] if built.exists() else ["kubectl", "kustomize"]
    offline = ["bwrap", "--dev-bind", "/", "/", "--unshare-net"]
    return list(yaml.safe_load_all(run(*offline, *command, folder)))


def validate_kubernetes(manifest):
    for version in KUBERNETES_VERSIONS:
        kubernetes_validate.validate(manifest, version, strict=True)


def validate_compose(file):
    schema = ["--builtin-schema", "vendor.compose-spec"]
    run(sys.executable, "-m", "check_jsonschema", *schema, file)
