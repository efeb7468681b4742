"""Tokens and TLS, with no broker."""

import base64
import os
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from streams.config.kafka import KafkaSettings, Sasl
from streams.config.load import convert
from streams.errors import UserError
from streams.kafka import login
from tests.support.tokens import SECRET, TokenEndpoint


@pytest.fixture
def endpoint():
    with TokenEndpoint(lifetime=100) as running:
        yield running


def tokens(url, monkeypatch, secret=SECRET):
    monkeypatch.setenv("SECRET", secret)
    return login.Tokens(
        Sasl("OAUTHBEARER", token_url=url, client_id="plant", client_secret_env="SECRET"), None
    )


def test_a_token_is_shared_then_renewed_and_serves_while_the_provider_is_away(endpoint, monkeypatch):
    source, now = tokens(endpoint.url, monkeypatch), time.time()

    def after(seconds):
        monkeypatch.setattr(time, "time", lambda: now + seconds)
        return source.current()

    assert after(0) == after(40) != after(60)
    endpoint.status = 503
    assert after(150).expires == now + 160
    with pytest.raises(login.NoToken, match="it answers 503"):
        after(161)


def test_a_wrong_secret_is_named_and_a_redirect_is_not_followed(endpoint, monkeypatch):
    with pytest.raises(login.NoToken, match=r"answers 401; check kafka\.sasl\.client_id"):
        tokens(endpoint.url, monkeypatch, "open-barley").current()
    endpoint.status = 302
    with pytest.raises(login.NoToken, match="answers 302"):
        tokens(endpoint.url, monkeypatch).current()
    assert endpoint.requests == 2


@pytest.mark.parametrize(
    "body", [b"<html>", b"[1]", b"3", b"{}", b'{"error": "busy"}', b'{"access_token": 1}']
)
def test_an_answer_that_is_no_grant_says_so(endpoint, monkeypatch, body):
    endpoint.body = body
    with pytest.raises(login.NoToken, match="holds no access_token"):
        tokens(endpoint.url, monkeypatch).current()


def test_a_token_for_msk_is_signed_with_the_credentials_in_the_environment(monkeypatch, tmp_path):
    """Signing is local. With keys in the environment nothing looks for credentials elsewhere."""
    made_up = {"ACCESS_KEY_ID": "MADEUP", "SECRET_ACCESS_KEY": "made-up", "EC2_METADATA_DISABLED": "true"}
    for name, value in (
        made_up | dict.fromkeys(("CONFIG_FILE", "SHARED_CREDENTIALS_FILE"), tmp_path / "no")
    ).items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    token = login.Tokens(Sasl("AWS_MSK_IAM", region="eu-west-1"), None).current()
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token.text + "==").decode()).query)
    assert query["Action"] == ["kafka-cluster:Connect"]
    assert query["X-Amz-Credential"][0].split("/")[::2] == ["MADEUP", "eu-west-1", "aws4_request"]
    assert token.expires == pytest.approx(time.time() + 900, abs=60)


@pytest.mark.parametrize(
    ("sasl", "cause"),
    [
        ({"mechanism": "PLAIN", "password_env": "P"}, "'username' is missing"),
        ({"mechanism": "PLAIN", "username": "u"}, "give one of password_env and password_file"),
        ({"mechanism": "OAUTHBEARER", "username": "u"}, "username is not a key of the mechanism OAUTHBEARER"),
        (
            {"mechanism": "OAUTHBEARER", "token_url": "x", "client_id": "c", "client_secret_env": "S"},
            "must be an http",
        ),
        ({"mechanism": "AWS_MSK_IAM", "region": "eu-west-1"}, "only over TLS"),
    ],
)
def test_a_login_that_cannot_work_is_refused(sasl, cause):
    with pytest.raises(UserError, match=cause):
        convert({"sasl": sasl}, KafkaSettings, "test")


def test_tls_checks_the_chain_and_the_host_but_not_as_strictly_as_python_3_13(monkeypatch):
    strict = ssl.create_default_context()
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda cafile: strict)
    context = login.tls_context(None)
    assert (context.check_hostname, context.verify_mode) == (True, ssl.CERT_REQUIRED)
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT


def test_every_token_for_msk_on_eks_is_of_one_session(monkeypatch, tmp_path):
    """The role is assumed at a stand-in for AWS's token service on loopback, which only notes the name."""
    sessions = []

    class Service(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            sessions.extend(form["RoleSessionName"])
            self.send_error(403)

        def log_message(self, *_):
            pass

    (tmp_path / "identity").write_text("made-up")
    with HTTPServer(("127.0.0.1", 0), Service) as service:
        settings = {
            "ENDPOINT_URL": f"http://127.0.0.1:{service.server_port}",
            "ROLE_ARN": "arn:aws:iam::000000000000:role/made-up",
            "WEB_IDENTITY_TOKEN_FILE": tmp_path / "identity",
            "EC2_METADATA_DISABLED": "true",
            "DEFAULT_REGION": "eu-west-1",
        } | dict.fromkeys(("CONFIG_FILE", "SHARED_CREDENTIALS_FILE"), tmp_path / "no")
        monkeypatch.setattr(os, "environ", {f"AWS_{name}": str(value) for name, value in settings.items()})
        threading.Thread(target=service.handle_request, daemon=True).start()
        with pytest.raises(login.NoToken):
            login.Tokens(Sasl("AWS_MSK_IAM", region="eu-west-1"), None).current()
    assert sessions == ["shiftwatch"]
