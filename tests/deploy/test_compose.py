"""The Compose example: its schema, and its three services at work."""

import shutil

import hosted
import yaml
from image import empty_volume
from tools import DEPLOY, ROOT, validate_compose

FILE = DEPLOY / "compose/compose.yaml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]


def bind_mounts(service):
    pairs = [volume.split(":")[:2] for volume in service["volumes"]]
    return {inside: (FILE.parent / outside).resolve() for outside, inside in pairs}


def test_it_fits_the_schema_and_builds_the_containerfile():
    validate_compose(FILE)
    build = SERVICES["warehouse-sidecar"]["build"]
    assert (FILE.parent / build["context"]).resolve() == ROOT
    assert ROOT / build["dockerfile"] == DEPLOY / "container/Containerfile"


def test_an_order_reaches_the_warehouse(rig, image):
    service = SERVICES["warehouse-sidecar"]
    # Copies, because the image's user may not be let into the checkout.
    mounts = {
        inside: shutil.copytree(outside, rig.folder / outside.name)
        for inside, outside in bind_mounts(service).items()
    }
    volumes = {service["tmpfs"][0].split(":")[0]: empty_volume(rig.folder / "tmpfs")}
    # Compose may start them in any order, and this is the worst.
    sidecar = image.start(rig, service["command"], mounts=mounts, volumes=volumes)
    sidecar.wait_for_log("starting pillion")
    app = SERVICES["warehouse"]
    app = hosted.start(rig, "app", app["command"], app["environment"], bind_mounts(app))
    hosted.start(rig, "redis", SERVICES["redis"]["command"])

    sidecar.wait_until_ready()
    sidecar.publish("orders", {"item": "book"})
    app.wait_for_log("shipped the book")
    assert sidecar.stop() == 0
