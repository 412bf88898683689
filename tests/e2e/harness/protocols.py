"""Apps that speak the other kinds of HTTP."""

import ssl
import subprocess

import h2.config
import h2.connection
import h2.events

from harness.app import Call, HttpApp


def self_signed(folder):
    """The files of a new certificate and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    options = ["-subj", "/CN=app", "-out", certificate, "-keyout", key]
    subprocess.run(command.split() + options, check=True, capture_output=True)
    return certificate, key


class HttpsApp(HttpApp):
    protocol = "https"

    def __init__(self, subscriptions, handler, certificate):
        super().__init__(subscriptions, handler)
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(*certificate)

    def converse(self, link):
        with self._tls.wrap_socket(link.dup(), server_side=True) as secure:
            super().converse(secure)


class H2cApp(HttpApp):
    """HTTP/2 with prior knowledge, one request at a time."""

    protocol = "h2c"

    def converse(self, link):
        config = h2.config.H2Configuration(client_side=False, header_encoding="utf-8")
        session = h2.connection.H2Connection(config)
        session.initiate_connection()
        calls = {}
        while received := link.recv(65536):
            for event in session.receive_data(received):
                self._follow(session, calls, event)
            link.sendall(session.data_to_send())

    def _follow(self, session, calls, event):
        match event:
            case h2.events.RequestReceived(stream_id=stream):
                headers = dict(event.headers)
                calls[stream] = Call(headers[":path"], headers, b"")
            case h2.events.DataReceived(stream_id=stream):
                calls[stream].body += event.data
                session.acknowledge_received_data(event.flow_controlled_length, stream)
            case h2.events.StreamEnded(stream_id=stream):
                call = calls.pop(stream)
                reply = self.answer(call.headers[":method"], call)
                session.send_headers(stream, [(":status", str(reply.code))])
                session.send_data(stream, reply.content, end_stream=True)
