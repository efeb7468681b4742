"""Stand-ins on loopback for all that Alertmanager notifies: a webhook, Slack, PagerDuty and a mail server."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import takewhile
from socketserver import StreamRequestHandler, ThreadingTCPServer


class Receivers:
    """Each list has what was sent: decoded JSON, or messages of the `email` package."""

    def __init__(self):
        self.webhook, self.slack, self.pagerduty, self.mail = [], [], [], []

    @contextmanager
    def listening(self):
        """Yields the edits that point the shipped config here."""
        with (
            _serving(ThreadingHTTPServer, _Posts, self) as http,
            _serving(ThreadingTCPServer, _Mail, self) as smtp,
        ):
            yield {"receiver.invalid": http, "mail.invalid:587": f"{smtp}\n        require_tls: false"}


class _Posts(BaseHTTPRequestHandler):
    def do_POST(self):
        receivers = self.server.receivers
        box = {"/slack": receivers.slack, "/pagerduty": receivers.pagerduty}.get(self.path, receivers.webhook)
        box.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"ok")

    def log_message(self, *_):
        pass


class _Mail(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for command in self.rfile:
            if command.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                lines = (line.removeprefix(b".") for line in takewhile(b".\r\n".__ne__, self.rfile))
                message = email.message_from_bytes(b"".join(lines), policy=email.policy.default)
                self.server.receivers.mail.append(message)
            self.wfile.write(b"221 bye\r\n" if command.startswith(b"QUIT") else b"250 ok\r\n")


@contextmanager
def _serving(kind, handler, receivers):
    with kind(("127.0.0.1", 0), handler) as server:
        server.receivers, server.daemon_threads = receivers, True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()
