"""An OIDC token endpoint on loopback. Its tokens are the unsigned JWTs that Kafka's own validator takes."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

SECRET = "open sesame:+%"


def _jwt(claims):
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


class _Grants(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        server.requests += 1
        form = parse_qs(self.rfile.read(int(self.headers.get("Content-Length", 0))).decode())
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        known = list(map(unquote_plus, login.split(":"))) == ["plant", SECRET]
        status = server.status if known and form.get("grant_type") == ["client_credentials"] else 401
        claims = {
            "sub": "plant",
            "exp": int(time.time()) + server.lifetime + 1,
            "scope": form.get("scope", []),
        }
        grant = {"access_token": _jwt(claims), "token_type": "Bearer", "expires_in": server.lifetime}
        self.send_response(status)
        self.send_header("Location", server.url)
        self.end_headers()
        self.wfile.write(
            server.body or json.dumps(grant if status == 200 else {"error": "invalid_client"}).encode()
        )

    do_GET = do_POST

    def log_message(self, *_):
        pass


class TokenEndpoint(ThreadingHTTPServer):
    """Use it in a `with` block. It answers with `status`, and with `body` if that is set."""

    def __init__(self, lifetime):
        super().__init__(("127.0.0.1", 0), _Grants)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.lifetime, self.status, self.requests, self.body = lifetime, 200, 0, None
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
