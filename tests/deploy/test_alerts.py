"""The alerting rules, evaluated by Prometheus's own tool over pages of a real sidecar."""

import re

import yaml
from tools import DEPLOY, run

from brokers.redis import Server as Redis
from harness.app import DROP, SUCCESS, Reply
from harness.sidecar import request

RULES = DEPLOY / "prometheus/alerts.yaml"
UP = 'up{job="pillion"}'
ANSWERS = {"good": SUCCESS, "drop": DROP, "dead": Reply(body={"status": "DEAD_LETTER"})}


def scrape(sidecar):
    page = request(sidecar.metrics_port, "GET", "/metrics").body.decode()
    wanted = r"^((?:pillion_|dapr_\w+_count)\S*) (\S+)$"
    return dict(re.findall(wanted, page, re.MULTILINE)) | {UP: "1"}


def case(before, after, *alerts):
    """Each page stands for 30 minutes, and exactly these alerts fire after the change."""

    def values(page, series):
        return f"{page[series]}+0x29" if series in page else "_x30"

    fired = 'group by (alertname) (max_over_time(ALERTS{alertstate="firing"}[28m]))'
    samples = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts]
    return {
        "interval": "1m",
        "input_series": [
            {"series": s, "values": f"{values(before, s)} {values(after, s)}"}
            for s in before | after
        ],
        "promql_expr_test": [
            {"expr": fired, "eval_time": "59m", "exp_samples": samples}
        ],
    }


def test_each_alert_fires_for_its_trouble_alone(rig):
    redis = Redis(rig.folder)
    redis.start()
    rig.callback(redis.stop)
    app = rig.app("orders", handler=lambda call: ANSWERS[call.data])
    sidecar = rig.sidecar(redis.component(writeTimeout="1s", dialTimeout="1s"), app=app)
    pages, cases = [scrape(sidecar)], []

    def expect(*alerts):
        pages.append(scrape(sidecar))
        cases.append(case(*pages[-2:], *alerts))

    def deliver(answer):
        sidecar.publish("orders", answer)
        sidecar.wait_for_metric("pillion_subscription_backlog", 0)

    deliver("good")
    expect()
    for _ in range(2):  # a counter appears, and then grows
        deliver("dead")
        expect("PillionDeadLetters")
        deliver("drop")
        expect("PillionMessagesDiscarded")
    app.hold()
    sidecar.publish("orders", "good")
    sidecar.wait_for_metric("pillion_subscription_backlog", 1)
    expect("PillionBacklogStands")
    app.release()
    deliver("good")
    expect()
    redis.stop()
    sidecar.wait_for_metric("pillion_subscription_connected", 0)
    expect("PillionBrokerUnreachable")
    for _ in range(2):
        assert sidecar.try_publish("orders", "good").status == 500
        expect("PillionBrokerUnreachable", "PillionPublishesFail")
        assert sidecar.publish_bulk("orders", ["good"]).status == 500
        expect("PillionBrokerUnreachable", "PillionPublishesFail")
    cases.append(case(pages[0], {UP: "0"}, "PillionDown"))

    file = rig.folder / "cases.yaml"
    file.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": cases}))
    run("promtool", "test", "rules", file)
    for name in re.findall(r"alert: (\w+)", RULES.read_text()):
        assert name in file.read_text(), "no case makes it fire"
        assert name in (DEPLOY.parent / "docs/operations.md").read_text()
