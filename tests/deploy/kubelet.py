"""What the kubelet makes of a manifest: a container's arguments, variables and volumes."""

import re
import shutil
from base64 import b64decode
from itertools import count


class Volume:
    """A ConfigMap or a Secret as files. Each is a link through ..data, which a change swaps."""

    def __init__(self, folder, files):
        self.folder = folder
        self.files = {}
        self._versions = count(1)
        folder.mkdir()
        self.update(files)

    def update(self, changes):
        """A file whose text is None is removed. The steps are in the kubelet's order."""
        before, data = self.files, self.folder / "..data"
        self.files = {k: v for k, v in (before | changes).items() if v is not None}
        old = data.resolve() if data.exists() else None
        new = self.folder / f"..2026_01_01_00_00_00.{next(self._versions)}"
        new.mkdir()
        for name, text in self.files.items():
            (new / name).write_text(text)
        (self.folder / "..data_tmp").symlink_to(new.name)
        (self.folder / "..data_tmp").rename(data)
        for name in self.files.keys() - before.keys():
            (self.folder / name).symlink_to(f"..data/{name}")
        for name in before.keys() - self.files.keys():
            (self.folder / name).unlink()
        if old:
            shutil.rmtree(old)


class Pod:
    """One pod of a workload among `objects`. Its volumes are made in `folder`."""

    def __init__(self, objects, kind, name, folder):
        self._objects = {(o["kind"], o["metadata"]["name"]): o for o in objects}
        workload = self._objects[kind, name]
        template = workload["spec"]["template"]
        self.spec = template["spec"]
        self._fields = {
            "metadata.name": f"{name}-0",
            "metadata.namespace": workload["metadata"]["namespace"],
        }
        self._annotations = template["metadata"].get("annotations", {})
        self.volumes = {
            volume["name"]: Volume(folder / volume["name"], self._files(volume))
            for volume in self.spec.get("volumes", [])
            if "emptyDir" not in volume
        }

    def env(self, container):
        return {item["name"]: self._value(item) for item in container.get("env", [])}

    def arguments(self, container):
        env = self.env(container)
        words = container.get("command", []) + container.get("args", [])
        return [
            re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], word) for word in words
        ]

    def _data(self, kind, name):
        data = self._objects[kind, name]["data"]
        if kind == "Secret":
            return {key: b64decode(value).decode() for key, value in data.items()}
        return data

    def _files(self, volume):
        files = {}
        for source in volume.get("projected", {}).get("sources", [volume]):
            key, kind = (
                ("secret", "Secret")
                if "secret" in source
                else ("configMap", "ConfigMap")
            )
            files |= self._data(kind, source[key]["name"])
        return files

    def _value(self, item):
        if secret := item["valueFrom"].get("secretKeyRef"):
            return self._data("Secret", secret["name"])[secret["key"]]
        path = item["valueFrom"]["fieldRef"]["fieldPath"]
        if annotation := re.fullmatch(r"metadata\.annotations\['(.+)'\]", path):
            return self._annotations.get(annotation[1], "")
        return self._fields[path]
