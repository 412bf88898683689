"""daprd, named by PILLION_PEER, as one more replica.

It announces itself by multicast, so run it in a network namespace that has only loopback.
"""

import os
from pathlib import Path

from .process import HOST
from .rig import write_resources
from .sidecar import Sidecar


def start_daprd(rig, component, app):
    folder = rig.folder / "daprd"
    folder.mkdir()
    write_resources(folder / "resources.yaml", component)
    flags = ["--resources-path", folder, "--app-port", app.port]
    flags += ["--dapr-internal-grpc-listen-address", HOST]
    flags += ["--dapr-graceful-shutdown-seconds", 1]
    env, log_file = {"DAPR_HOST_IP": HOST}, rig.folder / "daprd.log"
    binary = Path(os.environ["PILLION_PEER"])
    daprd = Sidecar(rig.app_id, folder, flags, env, log_file, binary)
    rig.callback(daprd.finish)
    daprd.wait_until_ready()
    return daprd
