"""Logging in: TLS, and tokens for SASL OAUTHBEARER from an OIDC provider or signed for Amazon MSK."""

import base64
import ssl
import threading
import time
import urllib.error
import urllib.request
from functools import cache
from http.client import HTTPException
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode

import msgspec

from streams.config.kafka import KafkaSettings, Sasl
from streams.errors import UserError

_TIMEOUT = 4.0
#: The share of its life after which a token is replaced. The Kafka clients ask again at 80%.
_FRESH = 0.5
_LARGEST_ANSWER = 1 << 20


class NoToken(UserError):
    """The provider is away, or refuses us. A running worker tries again."""


class Token(NamedTuple):
    text: str
    #: In seconds since 1970.
    expires: float


class _Grant(msgspec.Struct):
    """https://www.rfc-editor.org/rfc/rfc6749#section-5.1"""

    access_token: str
    expires_in: float = 300.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would hand the secret to another address."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Tokens:
    """One token for all the clients of a process."""

    def __init__(self, sasl: Sasl, ca_file: str | None) -> None:
        self._sasl, self._ca_file = sasl, ca_file
        self._lock = threading.Lock()
        self._token, self._replace_at = Token("", 0.0), 0.0

    def current(self) -> Token:
        """A token that has not expired. While the provider is away the last one serves. This blocks."""
        with self._lock:
            if (now := time.time()) >= self._replace_at:
                try:
                    self._token = self._granted() if self._sasl.token_url else self._signed()
                except NoToken:
                    if now >= self._token.expires:
                        raise
                self._replace_at = now + _FRESH * (self._token.expires - now)
            return self._token

    def _granted(self) -> Token:
        sasl, asked = self._sasl, time.time()
        login = f"{quote_plus(sasl.client_id or '')}:{quote_plus(sasl.client_secret)}"
        form = {"grant_type": "client_credentials"} | ({"scope": sasl.scope} if sasl.scope else {})
        headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
        request = urllib.request.Request(sasl.token_url or "", urlencode(form).encode(), headers)
        try:
            context = tls_context(None)
            if self._ca_file:
                context.load_verify_locations(self._ca_file)
            opener = urllib.request.build_opener(urllib.request.HTTPSHandler(context=context), _NoRedirects)
            with opener.open(request, timeout=_TIMEOUT) as answer:
                grant = msgspec.json.decode(answer.read(_LARGEST_ANSWER), type=_Grant, strict=False)
            return Token(grant.access_token, asked + grant.expires_in)
        except urllib.error.HTTPError as error:
            keys = "client_id, its secret and scope" if error.code in (400, 401, 403) else "token_url"
            cause = f"it answers {error.code}; check kafka.sasl.{keys}"
        except (OSError, HTTPException) as error:
            cause = f"{getattr(error, 'reason', error)}; check kafka.sasl.token_url"
        except msgspec.DecodeError:
            cause = "its answer holds no access_token; check kafka.sasl.token_url"
        raise NoToken(f"cannot get a token from {sasl.token_url}: {cause}")

    def _signed(self) -> Token:
        try:
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        except ImportError:
            raise UserError("kafka.sasl: AWS_MSK_IAM needs shiftwatch's `msk` extra; install it") from None
        try:
            text, expires_ms = MSKAuthTokenProvider.generate_auth_token(self._sasl.region)
        except Exception as error:  # botocore's errors share no base with the signer's
            raise NoToken(f"cannot sign a token for MSK: {error}; check the AWS credentials") from None
        return Token(text, expires_ms / 1000)


@cache
def _shared(sasl: bytes, ca_file: str | None) -> Tokens:
    return Tokens(msgspec.json.decode(sasl, type=Sasl), ca_file)


def tokens_for(kafka: KafkaSettings) -> Tokens | None:
    """None unless the login is by token."""
    if not (kafka.sasl and kafka.sasl.uses_tokens):
        return None
    return _shared(msgspec.json.encode(kafka.sasl), kafka.tls.ca_file if kafka.tls else None)


def tls_context(ca_file: str | None) -> ssl.SSLContext:
    """Python's TLS, set to trust just what librdkafka does: the chain and the host name are checked."""
    context = ssl.create_default_context(cafile=ca_file)
    # From Python 3.13 this flag is on, and refuses the authority that a plain `openssl req -x509` makes.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
