"""The image inside a Dapr install, started as the injector of Dapr 1.18 starts its sidecar."""

from harness.control_plane import NAMESPACE, ControlPlane
from harness.process import HOST, listens
from harness.resources import in_memory, resource, subscription
from harness.sidecar import request

TOKEN_FOLDER = "/var/run/secrets/dapr.io/sentrytoken"


def test_it_joins_the_control_plane_with_the_injectors_arguments(rig, image):
    plane, app = ControlPlane(rig), rig.app()
    config = resource("Configuration", "config", {})
    plane.operator.put(in_memory(), subscription("orders"), config)
    token = rig.folder / "sentrytoken"
    token.mkdir()
    (token / "token").write_bytes(plane.sentry.token)
    domain = "dapr-system.svc.cluster.local"
    operator = plane.operator.address.replace(HOST, f"dapr-api.{domain}")
    sentry = plane.sentry.address.replace(HOST, f"dapr-sentry.{domain}")
    arguments = f"""
        /daprd --dapr-http-port 3500 --dapr-grpc-port 50001 --dapr-internal-grpc-port 50002
        --dapr-listen-addresses [::1],127.0.0.1 --dapr-public-port 3501 --app-id orders
        --app-protocol http --log-level info --dapr-graceful-shutdown-seconds -1
        --mode kubernetes --control-plane-address {operator} --sentry-address {sentry}
        --app-port {app.port} --enable-metrics --metrics-port 9090 --config config
        --placement-host-address dapr-placement-server.{domain}:50005 --enable-mtls
        --scheduler-host-address dapr-scheduler-server-a.{domain}:443"""
    env = {
        "NAMESPACE": NAMESPACE,
        "POD_NAME": "orders-0",
        "DAPR_TRUST_ANCHORS": plane.authority.root.decode(),
        "DAPR_CONTROLPLANE_NAMESPACE": "dapr-system",
        "DAPR_CONTROLPLANE_TRUST_DOMAIN": "cluster.local",
    }
    sidecar = image.start(rig, arguments.split(), env=env, mounts={TOKEN_FOLDER: token})

    sidecar.wait_until(lambda: listens(3501), "the liveness probe")
    sidecar.wait_until(
        lambda: request(3501, "GET", "/v1.0/healthz").status == 204,
        "the readiness probe",
    )
    sidecar.publish("orders", "book")
    assert app.wait_for()[0].data == "book"
    sidecar.wait_for_metric("dapr_component_pubsub_ingress_count", 1)
    assert sidecar.stop() == 0
    assert not sidecar.log_lines("level=warning") + sidecar.log_lines("level=error")
