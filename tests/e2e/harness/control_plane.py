"""Stand-ins for Dapr's Sentry and operator, over TLS with SPIFFE identities.

They encode by field number, so that a slip in the sidecar's .proto files cannot cancel out.
"""

import json
import queue
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import Encoding
from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet

from harness.process import HOST, reserve_port

NAMESPACE = "shop"
SENTRY_ID = "spiffe://cluster.local/ns/dapr-system/dapr-sentry"
OPERATOR_ID = "spiffe://cluster.local/ns/dapr-system/dapr-operator"
CREATED, UPDATED, DELETED = 1, 2, 3


def varint(number):
    low, rest = number & 0x7F, number >> 7
    return bytes([low | 0x80]) + varint(rest) if rest else bytes([low])


def field(number, value):
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    return varint(number << 3 | 2) + varint(len(value)) + value


def fields_of(message):
    return {f.field_number: f.data for f in UnknownFieldSet(Empty.FromString(message))}


def certify(public_key, name, issuer, extensions, lifetime=3600):
    """`issuer` is a name and a private key. As Sentry does, it dates the start back."""
    issuer_name, issuer_key = issuer
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name=x509.Name.from_rfc4514_string(issuer_name),
        subject_name=x509.Name.from_rfc4514_string(name),
        public_key=public_key,
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(minutes=15),
        not_valid_after=now + timedelta(seconds=lifetime),
    )
    for extension in extensions:
        builder = builder.add_extension(extension, critical=True)
    return builder.sign(issuer_key, None).public_bytes(Encoding.PEM)


class Authority:
    """A root, and an issuer below it."""

    def __init__(self):
        root = "O=root", ed25519.Ed25519PrivateKey.generate()
        self._issuer = "O=issuer", ed25519.Ed25519PrivateKey.generate()
        may_sign = [x509.BasicConstraints(True, None)]
        self.root, self._chain = (
            certify(key.public_key(), name, root, may_sign)
            for name, key in (root, self._issuer)
        )

    def sign(self, public_key, ids, lifetime=3600, may_sign=False):
        names = x509.SubjectAlternativeName(map(x509.UniformResourceIdentifier, ids))
        extensions = [names, x509.BasicConstraints(may_sign, None)]
        return certify(public_key, "", self._issuer, extensions, lifetime) + self._chain

    def identity(self, *ids, **options):
        """A key and its chain, for a server."""
        key = ec.generate_private_key(ec.SECP256R1())
        form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        chain = self.sign(key.public_key(), ids, **options)
        return key.private_bytes(Encoding.PEM, *form), chain


class _Server:
    def __init__(self, service, methods, identity, client_root=None):
        self.address = f"{HOST}:{reserve_port()}"
        self.identity = identity  # counts from the next start()
        self._handler = grpc.method_handlers_generic_handler(service, methods)
        self._client_root = client_root

    def start(self):
        root = self._client_root
        tls = grpc.ssl_server_credentials([self.identity], root, root is not None)
        self._server = grpc.server(ThreadPoolExecutor(32), [self._handler])
        self._server.add_secure_port(self.address, tls)
        self._server.start()

    def stop(self):
        self._server.stop(None).wait()


class Sentry(_Server):
    def __init__(self, authority):
        methods = {"SignCertificate": grpc.unary_unary_rpc_method_handler(self._sign)}
        identity = authority.identity(SENTRY_ID)
        super().__init__("dapr.proto.sentry.v1.CA", methods, identity)
        self.token = b"first-token"
        self.lifetime = 3600
        self.tokens_seen = []
        self.issued = []  # certificates
        self._authority = authority

    def _sign(self, message, context):
        request = fields_of(message)
        self.tokens_seen.append(request.get(2))
        by_kubernetes = request.get(6) == 2
        if request.get(2) != self.token or not by_kubernetes:
            context.abort(grpc.StatusCode.PERMISSION_DENIED, "token review failed")
        signing_request = x509.load_pem_x509_csr(request[5])
        assert signing_request.is_signature_valid
        id = f"spiffe://public/ns/{request[4].decode()}/{request[1].decode()}"
        chain = self._authority.sign(signing_request.public_key(), [id], self.lifetime)
        self.issued.append(x509.load_pem_x509_certificate(chain))
        return field(1, chain) + field(2, self._authority.root)


def as_go_writes_it(resource):
    """With no kind, with the cluster's bookkeeping, and with empty references."""
    manifest = json.loads(json.dumps(resource))
    del manifest["kind"], manifest["apiVersion"]
    manifest["metadata"] |= {"namespace": NAMESPACE, "selfLink": "/", "generation": 1}
    if resource["kind"] == "Component":
        manifest.setdefault("auth", {"secretStore": ""})
        manifest["spec"]["initTimeout"] = ""
        for item in manifest["spec"]["metadata"]:
            item.setdefault("value", None)
            item.setdefault("secretKeyRef", {"name": "", "key": ""})
    return json.dumps(manifest).encode()


class Operator(_Server):
    """`failing` maps a method to the status code with which it is refused."""

    LISTS = {
        "ListComponents": ("Component", 1),
        "ListResiliency": ("Resiliency", 1),
        "ListSubscriptionsV2": ("Subscription", 2),
        "GetConfiguration": ("Configuration", 2),
    }

    def __init__(self, authority):
        methods = {}
        for name, (kind, _) in self.LISTS.items():
            methods[name] = grpc.unary_unary_rpc_method_handler(
                lambda *call, name=name: self._list(name, *call)
            )
            methods[f"{kind}Update"] = grpc.unary_stream_rpc_method_handler(
                lambda *call, kind=kind: self._watch(kind, *call)
            )
        identity = authority.identity(OPERATOR_ID)
        service = "dapr.proto.operator.v1.Operator"
        super().__init__(service, methods, identity, authority.root)
        self.failing = {}
        self.callers = []  # the certificate of each call
        self.connections = set()
        self.before_answer = lambda kind, link: None  # runs once a list has been taken
        self._resources = {}
        self._watchers = []

    def put(self, *resources, tell=True):
        for resource in resources:
            key = resource["kind"], resource["metadata"]["name"]
            type = UPDATED if key in self._resources else CREATED
            self._resources[key] = resource
            if tell:
                self.send(resource["kind"], as_go_writes_it(resource), type)

    def delete(self, resource):
        del self._resources[resource["kind"], resource["metadata"]["name"]]
        self.send(resource["kind"], as_go_writes_it(resource), DELETED)

    def send(self, kind, manifest, type):
        for watched, changes in list(self._watchers):
            if watched == kind:
                changes.put(field(1, manifest) + field(2, type))

    def is_watched(self, kind):
        return any(watched == kind for watched, _ in list(self._watchers))

    def _admit(self, method, namespace, context):
        [certificate] = context.auth_context()["x509_pem_cert"]
        self.callers.append(x509.load_pem_x509_certificate(certificate))
        self.connections.add(context.peer())
        [id] = context.peer_identities()
        if namespace != NAMESPACE.encode() or f"/ns/{NAMESPACE}/" not in id.decode():
            context.abort(grpc.StatusCode.PERMISSION_DENIED, "another namespace")
        if code := self.failing.get(method):
            context.abort(code, f"{method} is out of order")

    def _list(self, method, message, context):
        kind, namespace_field = self.LISTS[method]
        request = fields_of(message)
        self._admit(method, request.get(namespace_field), context)
        found = {n: r for (k, n), r in list(self._resources.items()) if k == kind}
        if kind == "Configuration":
            name = request[1].decode()
            if name not in found:
                context.abort(grpc.StatusCode.UNKNOWN, f'"{name}" not found')
            found = {name: found[name]}
        self.before_answer(kind, context.peer())
        return b"".join(field(1, as_go_writes_it(r)) for r in found.values())

    def _watch(self, kind, message, context):
        self._admit(f"{kind}Update", fields_of(message).get(1), context)
        changes = queue.SimpleQueue()
        if not context.add_callback(lambda: changes.put(None)):
            return
        self._watchers.append((kind, changes))
        try:
            yield from iter(changes.get, None)
        finally:
            self._watchers.remove((kind, changes))


class ControlPlane:
    """Both servers, running, and sidecars that are started as Dapr's injector would."""

    def __init__(self, rig):
        self.authority = Authority()
        self.sentry = Sentry(self.authority)
        self.operator = Operator(self.authority)
        for server in self.sentry, self.operator:
            server.start()
            rig.callback(server.stop)
        self._rig = rig
        self.token_file = rig.folder / "token"
        self.token_file.write_bytes(self.sentry.token)
        self.flags = ["--mode", "kubernetes", "--enable-mtls"]
        self.flags += ["--control-plane-address", self.operator.address]
        self.flags += ["--sentry-address", self.sentry.address]
        self.env = {
            "NAMESPACE": NAMESPACE,
            "POD_NAME": "shop-0",
            "DAPR_TRUST_ANCHORS": self.authority.root.decode(),
            "DAPR_CONTROLPLANE_NAMESPACE": "dapr-system",
            "DAPR_CONTROLPLANE_TRUST_DOMAIN": "cluster.local",
            # Unlike a pod, a test has no mounted token, and may run as root.
            "DAPR_SENTRY_TOKEN_FILE": str(self.token_file),
            "DAPR_UNSAFE_SKIP_CONTAINER_UID_GID_CHECK": "true",
        }

    def sidecar(self, *resources, flags=(), env=None, **options):
        """The operator has `resources` before the sidecar starts."""
        self.operator.put(*resources)
        flags, env = [*self.flags, *flags], self.env | (env or {})
        return self._rig.sidecar(flags=flags, env=env, **options)
