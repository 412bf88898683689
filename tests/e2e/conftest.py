import importlib
import pkgutil
from pathlib import Path

import pytest

from harness.rig import Rig

BROKERS = [m.name for m in pkgutil.iter_modules([Path(__file__).parent / "brokers"])]


def pytest_addoption(parser):
    parser.addoption("--broker", action="append", choices=BROKERS, help="default: all")


def broker_class(name):
    return importlib.import_module(f"brokers.{name}").Server


def pytest_generate_tests(metafunc):
    if "broker_server" not in metafunc.fixturenames:
        return
    names = metafunc.config.getoption("broker") or BROKERS
    metafunc.parametrize("broker_server", names, indirect=True, scope="session")


def pytest_collection_modifyitems(items):
    def applies(item):
        if not item.get_closest_marker("needs_server"):
            return True
        return broker_class(item.callspec.params["broker_server"]).has_server

    items[:] = filter(applies, items)


@pytest.fixture(scope="session")
def broker_server(request, tmp_path_factory):
    server = broker_class(request.param)(tmp_path_factory.mktemp(request.param))
    yield server
    server.stop()


@pytest.fixture
def broker(broker_server):
    """Each durable broker in turn, running even if an earlier test stopped it."""
    broker_server.start()
    return broker_server


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def topic(rig):
    """A name that no other test uses."""
    return f"orders-{rig.unique}"
