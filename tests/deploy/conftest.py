import os
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import network
import pytest
from image import Image

from harness.rig import Rig


def pytest_configure():
    os.umask(0o022)
    network.isolate()
    network.serve_names()


@contextmanager
def public_folder():
    """The image's user cannot enter pytest's folders."""
    with TemporaryDirectory(prefix="pillion-") as name:
        os.chmod(name, 0o755)
        yield Path(name)


@pytest.fixture(scope="session")
def image():
    with public_folder() as folder:
        yield Image(folder)


@pytest.fixture
def rig():
    with public_folder() as folder, Rig(folder) as rig:
        yield rig
