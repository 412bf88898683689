"""What keeps other sites' pages from the admin routes, the console and the pull API."""

import pytest

from harness.admin import ROOT, keys
from harness.pull import Puller
from harness.resources import sqlite


@pytest.fixture
def sidecar(rig):
    hosts = {"PILLION_ADMIN_HOSTS": "orders.shop.svc, Console.Example"}
    return rig.sidecar(sqlite(**keys(pull=True)), env=hosts)


def from_page(host):
    """What a page sends that a browser has loaded from `host`."""
    return {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}


def test_a_host_must_be_one_that_no_stranger_can_own_or_be_listed(sidecar):
    own = [
        "localhost:8001",
        "LOCALHOST",
        "orders.localhost",
        "127.0.0.1:1",
        "10.42.0.7:3500",
    ]
    own += ["[::1]:3500", "orders-dapr:3500", "orders.shop.svc:3500", "console.example"]
    foreign = ["other.example:3500", "localhost.example", "127.0.0.1.example", "other."]
    foreign += ["orders.shop.svc.example", "my.console.example"]
    for path in [ROOT, "/pillion/"]:
        for host in own:
            assert sidecar.get(path, from_page(host)).status == 200, host
        for host in foreign:
            response = sidecar.get(path, {"Host": host})
            assert response.error == (403, "ERR_PILLION_ORIGIN"), host
            assert "PILLION_ADMIN_HOSTS" in response.json["message"]


def test_another_site_may_link_to_the_console_and_no_more(sidecar):
    for origin in ["null", "http://127.0.0.1:1", "https://console.example"]:
        assert sidecar.get(ROOT, {"Origin": origin}).status == 403
    for site in ["cross-site", "same-site"]:
        link = {"Sec-Fetch-Site": site}
        assert sidecar.get("/pillion/v1/tail?pubsub=pubsub&topic=t", link).status == 403
        page = sidecar.get("/pillion/", link)
        assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert sidecar.get(ROOT, {"Sec-Fetch-Site": "none"}).status == 200  # typed in


def test_the_pull_api_judges_the_host_of_browsers_alone(sidecar):
    message = {"Content": "", "Context": {}}
    puller = Puller(sidecar)
    assert puller.call("Publish", {"Host": "bus.example"}, **message).status == 202
    assert puller.call("Publish", from_page("bus.example"), **message).status == 403
    assert puller.call("Publish", from_page("localhost"), **message).status == 202


def test_an_allow_list_turns_the_console_off_with_the_admin_routes(rig):
    allowed = [{"name": "publish", "version": "v1", "protocol": "http"}]
    sidecar = rig.sidecar(config={"api": {"allowed": allowed}})
    for path in ["/pillion/", "/pillion/assets/main.js", "/pillion/v1", ROOT]:
        assert sidecar.get(path).status == 404
