"""Logging in: TLS, and tokens for SASL OAUTHBEARER from an OIDC provider or signed for Amazon MSK."""

import os
import ssl
import threading
import time
from functools import cache
from typing import NamedTuple

import msgspec

from streams.config.kafka import KafkaSettings, Sasl
from streams.errors import UserError

_TIMEOUT = 4.0
#: The share of its life after which a token is replaced. The Kafka clients ask again at 80%.
_FRESH = 0.5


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
        """A redirect is not followed, since it would hand the secret to another address."""
        from authlib.integrations.httpx_client import OAuth2Client, OAuthError
        from httpx2 import HTTPError, HTTPStatusError, Response

        sasl, asked = self._sasl, time.time()
        try:
            context = tls_context(None)
            if self._ca_file:
                context.load_verify_locations(self._ca_file)
            with OAuth2Client(
                sasl.client_id,
                sasl.client_secret,
                scope=sasl.scope,
                verify=context,
                timeout=_TIMEOUT,
                event_hooks={"response": [Response.raise_for_status]},
            ) as client:
                answer = client.fetch_token(sasl.token_url, grant_type="client_credentials")
            grant = msgspec.convert(dict(answer), _Grant, strict=False)
            return Token(grant.access_token, asked + grant.expires_in)
        except HTTPStatusError as error:
            status = error.response.status_code
            keys = "client_id, its secret and scope" if status in (400, 401, 403) else "token_url"
            cause = f"it answers {status}; check kafka.sasl.{keys}"
        except (OSError, HTTPError) as error:
            cause = f"{error}; check kafka.sasl.token_url"
        except (OAuthError, ValueError, TypeError, msgspec.ValidationError):
            cause = "its answer holds no access_token; check kafka.sasl.token_url"
        raise NoToken(f"cannot get a token from {sasl.token_url}: {cause}")

    def _signed(self) -> Token:
        try:
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        except ImportError:
            raise UserError("kafka.sasl: AWS_MSK_IAM needs shiftwatch's `msk` extra; install it") from None
        # On EKS each token would be of a new session, and MSK drops a connection whose user changes.
        os.environ.setdefault("AWS_ROLE_SESSION_NAME", "shiftwatch")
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
