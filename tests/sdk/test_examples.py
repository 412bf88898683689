"""The programs in deploy/examples, on the embedded broker as their comments say."""

from languages import start

from harness.rig import Rig


def test_the_example_receives_and_acks_its_orders(language, tmp_path):
    with Rig(tmp_path) as rig:
        sidecar, example = start(rig, language.example, language.example_mode)
        for number in 1, 2, 3:
            example.wait_for_log(f"received order {number}")
        sidecar.wait_for_metric(
            "dapr_component_pubsub_ingress_count", 3, process_status="success"
        )
