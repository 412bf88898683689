"""Calls a sidecar by the operations of docs/openapi.yaml, and holds each exchange against it."""

import json
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import quote, urlencode

import yaml
from jsonschema import Draft202012Validator, FormatChecker

DOCUMENT = yaml.safe_load((Path(__file__).parents[3] / "docs/openapi.yaml").read_text())
PLACEHOLDER = re.compile(r"{(\w+)}")
_FORMATS = FormatChecker([])
_FORMATS.checks("date-time", ValueError)(lambda s: datetime.fromisoformat(s).tzinfo)


def _resolved(node):
    """With references followed and objects closed, so that an undocumented field fails."""
    if isinstance(node, list):
        return [_resolved(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        _, components, kind, name = node["$ref"].split("/")
        return _resolved(DOCUMENT[components][kind][name])
    closed = {"additionalProperties": False} if "properties" in node else {}
    return closed | {key: _resolved(value) for key, value in node.items()}


def _validate(value, schema):
    Draft202012Validator.check_schema(schema)
    Draft202012Validator(schema, format_checker=_FORMATS).validate(value)


@dataclass
class Operation:
    method: str
    path: str
    spec: dict
    parameters: dict  # by name

    def call(self, sidecar, status, body=None, headers=None, **arguments):
        """A request that is to succeed must itself be as the document says."""
        headers = dict(headers or {})
        query = {}
        for name, value in arguments.items():
            if status < 300:
                _validate(value, self.parameters[name]["schema"])
            if self.parameters[name]["in"] == "query":
                query |= value if isinstance(value, dict) else {name: value}
        if status < 300 and isinstance(body, dict | list):
            content = self.spec["requestBody"]["content"]
            _validate(body, content.get("application/json", {}).get("schema", {}))
        if isinstance(body, dict | list):
            body, headers["Content-Type"] = json.dumps(body), "application/json"

        path = PLACEHOLDER.sub(lambda m: quote(arguments.get(m[1], "x")), self.path)
        target = f"{path}?{urlencode(query)}" if query else path
        response = sidecar.request(self.method, target, body, headers)
        assert response.status == status, (self.method, target, response.body)
        self._check(response)
        return response

    def _check(self, response):
        responses = self.spec["responses"]
        promised = responses.get(str(response.status)) or responses["default"]
        for name, header in promised.get("headers", {}).items():
            _validate(response.headers[name], header["schema"])
        if "content" not in promised:
            assert response.body == b""
            return
        type = response.headers.get_content_type()
        media = promised["content"]["*/*" if "*/*" in promised["content"] else type]
        if "schema" in media:
            is_json = type == "application/json"
            _validate(
                response.json if is_json else response.body.decode(), media["schema"]
            )


def _operations():
    for path, item in _resolved(DOCUMENT["paths"]).items():
        for method in item.keys() - {"summary", "description", "parameters"}:
            spec = item[method]
            listed = item.get("parameters", []) + spec.get("parameters", [])
            parameters = {parameter["name"]: parameter for parameter in listed}
            yield spec["operationId"], Operation(method.upper(), path, spec, parameters)


OPERATIONS = dict(sorted(_operations()))
