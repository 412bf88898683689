import network
import pytest
from desk import Desk


def pytest_configure():
    network.isolate()


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
