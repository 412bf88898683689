"""One scenario, run once, on a fresh broker and fresh sidecars."""

import http.client
import json
import shlex
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from processes import HOST, PATIENCE_S, Process, TrialError, free_ports
from scenarios import Scenario

Figures = dict[str, float]

HEALTH = b"GET /v1.0/healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"


class Sidecar(Process):
    """pillion, the peer or the relay: all get the same flags."""

    def __init__(
        self, name: str, binary: Path, folder: Path, ports: list[int], app: list[object]
    ) -> None:
        self.http_port, grpc_port, self.metrics_port = ports
        flags = {
            "--app-id": name,
            "--resources-path": folder / "resources",
            "--dapr-listen-addresses": HOST,
            "--dapr-http-port": self.http_port,
            "--dapr-grpc-port": grpc_port,
            "--dapr-internal-grpc-listen-address": HOST,
            "--enable-metrics": "true",
            "--metrics-listen-address": HOST,
            "--metrics-port": self.metrics_port,
        }
        command = [binary, *(f"{flag}={value}" for flag, value in flags.items()), *app]
        super().__init__(name, command, folder)

    def await_ready(self) -> float:
        return self.await_answer(self.http_port, HEALTH, b"HTTP/1.1 204")

    def check_metrics(self) -> None:
        """Metrics cost CPU, so the comparison is fair only if both keep them."""
        link = http.client.HTTPConnection(HOST, self.metrics_port, timeout=PATIENCE_S)
        with closing(link):
            link.request("GET", "/metrics")
            if b"dapr_component_pubsub_" not in link.getresponse().read():
                raise self.error("has no pub/sub metrics")


def private_megabytes(sidecars: list[Sidecar]) -> float:
    # Private_Clean would add the program's own pages, whenever no second copy runs.
    return max(each.megabytes("smaps_rollup", "Anonymous") for each in sidecars)


def rest(sidecars: list[Sidecar], seconds: float) -> Figures:
    time.sleep(seconds / 4)  # start-up work can outlast readiness
    began, used = time.perf_counter(), sum(each.cpu_seconds() for each in sidecars)
    time.sleep(seconds)
    used = sum(each.cpu_seconds() for each in sidecars) - used
    return {
        "idle_cpu_percent": 100 * used / (time.perf_counter() - began),
        "idle_resident_mb": max(s.megabytes("smaps_rollup", "Rss") for s in sidecars),
        "idle_private_mb": private_megabytes(sidecars),
    }


def apply_load(app: Process, sidecars: list[Sidecar], seconds: float) -> Figures:
    pids = ",".join(str(each.pid) for each in sidecars)
    try:
        figures: Figures = json.loads(app.finish(pids, 2 * seconds + PATIENCE_S))
    except TrialError as error:
        logs = (str(each.error("logged:")) for each in sidecars)
        raise TrialError("\n".join((str(error), *logs))) from None
    if not figures["delivered"] == figures["published"] > 0:
        raise TrialError(f"not every message was counted: {figures}")
    figures["peak_resident_mb"] = max(s.megabytes("status", "VmHWM") for s in sidecars)
    figures["loaded_private_mb"] = private_megabytes(sidecars)
    return figures


def run_trial(
    scenario: Scenario, binary: Path, load: Path, seconds: float, *, relay: bool = False
) -> Figures:
    with ExitStack() as stack:
        # In the build tree, since /tmp may be in memory, where a sync costs nothing.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=load.parent)))
        (folder / "resources").mkdir()
        (folder / "resources/pubsub.yaml").write_text(scenario.broker(stack, folder))

        app_port, *ports = free_ports(7)
        delivering = ports[:3]
        publishing = ports[3:] if scenario.two_sidecars else delivering
        command = [
            load,
            f"--app-port={app_port}",
            f"--sidecar-port={publishing[1 if scenario.publish == 'grpc' else 0]}",
            f"--publish={scenario.publish}",
            f"--deliver={scenario.deliver}",
            f"--warm-up={max(scenario.warm_up, seconds / 4):f}s",
            f"--measure={seconds:f}s",
            *shlex.split(scenario.load),
        ]
        if scenario.pulls:
            command.append(f"--pull-port={delivering[0]}")
        app = stack.enter_context(Process("load", command, folder, piped=True))
        app.await_answer(app_port)

        to_app = ["--app-port", app_port, "--app-protocol", scenario.deliver]
        first = Sidecar(
            "subscriber", binary, folder, delivering, [] if scenario.pulls else to_app
        )
        sidecars = [stack.enter_context(first)]
        figures = {"start_ms": 1000 * first.await_ready()}
        if scenario.two_sidecars:
            second = Sidecar("publisher", binary, folder, publishing, [])
            sidecars.append(stack.enter_context(second))
            second.await_ready()

        if scenario.rests:
            figures |= rest(sidecars, seconds / 2)
        figures |= apply_load(app, sidecars, seconds)
        for each in [] if relay else sidecars:
            each.check_metrics()
        return figures
