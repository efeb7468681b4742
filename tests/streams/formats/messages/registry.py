"""A small stand-in for Confluent's schema registry, on loopback."""

import io
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

READING = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "sensor", "type": "string"},
        {"name": "value", "type": ["null", "double"]},
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    ],
}


def avro(schema, datum):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, datum)
    return body.getvalue()


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server, self.path.partition("?")[0]
        registry.requests.append(path)
        if registry.failure:
            status, body = registry.failure, {"error_code": registry.failure, "message": "Failure"}
        elif self.headers["Authorization"] != registry.authorization:
            status, body = 401, {"error_code": 401, "message": "Unauthorized"}
        elif answer := registry.answers.get(self.path, registry.answers.get(path)):
            status, body = 200, answer
        else:
            status, body = 404, {"error_code": 40403, "message": "Schema not found"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *arguments):
        pass


class Registry(ThreadingHTTPServer):
    """Schema 7 is `READING`, and 8 is a JSON Schema. Set `failure` to an HTTP status for an outage."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answers, self.requests, self.failure, self.authorization = {}, [], None, None
        self.add("/schemas/ids/7", READING)
        self.add("/schemas/ids/8", {"type": "object"}, schemaType="JSON")

    def add(self, path, schema, **members):
        self.answers[path] = {"schema": json.dumps(schema)} | members


@contextmanager
def running_registry():
    with Registry() as registry:
        threading.Thread(target=registry.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield registry
        finally:
            registry.shutdown()
