import json
import uuid
from contextlib import ExitStack
from itertools import count

from harness.app import HttpApp
from harness.resources import resource, subscribe
from harness.sidecar import Sidecar


def write_resources(file, *resources):
    """Replaces `file` in one step, so that a running sidecar never reads half of it."""
    draft = file.with_suffix(".draft")
    draft.write_text("\n---\n".join(json.dumps(r, indent=1) for r in resources))
    draft.replace(file)


class Rig(ExitStack):
    """Starts one test's apps and sidecars in `folder`, and stops them when it ends."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.unique = uuid.uuid4().hex[:8]
        self.app_id = f"shop-{self.unique}"
        self._numbers = count(1)

    def app(self, *subscriptions, handler=None, kind=HttpApp, start=True, **options):
        """A subscription is a topic or a resources.subscribe(). `options` go to `kind`."""
        items = [subscribe(s) if isinstance(s, str) else s for s in subscriptions]
        app = kind(items, handler, **options)
        self.callback(app.stop)
        if start:
            app.start()
        return app

    def sidecar(
        self,
        *resources,
        app=None,
        app_id=None,
        flags=(),
        env=None,
        config=None,
        ready=True,
    ):
        """Sidecars are replicas of one app unless they are given an `app_id`.

        `config` is the spec of a Configuration. With no `resources` there is no resource
        path, and so the embedded broker.
        """
        name = f"sidecar-{next(self._numbers)}"
        folder = self.folder / name
        flags = ["--data-dir", self.folder / "data", *flags]
        if resources:
            folder.mkdir()
            write_resources(folder / "resources.yaml", *resources)
            flags += ["--resources-path", folder]
        if config:
            file = self.folder / f"{name}.yaml"
            write_resources(file, resource("Configuration", "config", config))
            flags += ["--config", file]
        if app:
            flags += ["--app-port", app.port, "--app-protocol", app.protocol]

        log_file = self.folder / f"{name}.log"
        sidecar = Sidecar(app_id or self.app_id, folder, flags, env or {}, log_file)
        self.callback(sidecar.finish)
        if app:
            self.callback(app.release)
        if ready:
            sidecar.wait_until_ready()
        return sidecar
