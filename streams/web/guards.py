"""Who may ask, and what a browser may do with the answer."""

import asyncio
import hmac
import ipaddress
import secrets
from collections.abc import Awaitable, Callable
from typing import TypeVar
from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from aiohttp.typedefs import Middleware

from streams.config.load import choices
from streams.config.settings import Web
from streams.errors import UserError

T = TypeVar("T")

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

#: Seconds that a connection may lie idle, or take over the head of a request or over its body.
PATIENCE = 30.0
#: What holds no data, or is for Kubernetes and Prometheus.
_OPEN = ("/healthz", "/readyz", "/metrics", "/static/")

_DEMO_TOKEN = secrets.token_urlsafe(16)


class Refusal(Exception):
    """A request that is answered with `status` and `{"error": message}`."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def as_json(value: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")


def guard(
    settings: Web, check_reader: Callable[[web.Request], web.Response | None], *, private: bool
) -> Middleware:
    """On loopback, refuse other host names: a foreign site can point its own name at 127.0.0.1."""
    urls = filter(None, (settings.advertise, settings.public_url))
    names = {"localhost", settings.host.lower(), *map(_host_name, urls)} - {""}

    @web.middleware
    async def guarded(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            host = _host_name(f"//{request.headers.get('Host', 'localhost')}")
            if private and host not in names and not is_loopback(host):
                raise Refusal(403, f"this worker is not {host!r}; to use that name, put it in web.public_url")
            await _receive(request)
            is_open = request.path.startswith(_OPEN) or (request.method, request.path) == ("POST", "/")
            instead = None if is_open else check_reader(request)
            response = await handler(request) if instead is None else instead
        except Refusal as refusal:
            response = as_json({"error": str(refusal)}, refusal.status)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        response.headers.update(_HEADERS)
        return response

    return guarded


async def _receive(request: web.Request) -> None:
    try:
        async with asyncio.timeout(PATIENCE):
            await request.read()
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.close()
        raise Refusal(408, "the body of the request did not arrive") from None


class DemoWeb(Web, frozen=True):
    """The demo's page hands out its own token. Only a page of the same origin can read it, as ever."""

    @property
    def token(self) -> str:
        return _DEMO_TOKEN


def token_help(settings: Web) -> str:
    """What the token is and where it is set, for someone who is asked for it."""
    where = "the file that web.token_file names in its config"
    if settings.token_env:
        where = f"its environment variable {settings.token_env}, which web.token_env names in its config"
    return f"The token is this app's password. Whoever started the worker put it in {where}"


def token_of(settings: Web) -> str | None:
    """The token, if one is configured."""
    token = settings.token
    if token is not None and not (
        token and token.isascii() and token.isprintable() and token == token.strip()
    ):
        where = settings.token_env or settings.token_file
        raise UserError(f"web: the token in {where} must be one line of ASCII, with no space at either end")
    return token


def query_of(request: web.Request, kind: type[T]) -> T:
    try:
        return msgspec.convert(dict(request.query), kind, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise _malformed("query", error, kind) from None


async def command_body(request: web.Request, kind: type[T], token: str | None, settings: Web) -> T:
    """The body of a request that changes something, and so needs the token."""
    authorise(request, token, settings)
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise _malformed("body", error, kind) from None


def _malformed(part: str, error: Exception, kind: type) -> Refusal:
    words = choices(error, kind)
    return Refusal(400, f"the {part}: {error}" + (f"; it takes {words}" if words else ""))


def authorise(request: web.Request, token: str | None, settings: Web) -> None:
    """Refuse a request that lacks the bearer token."""
    if token is None:
        raise Refusal(403, "commands are off; set web.token_env or web.token_file to turn them on")
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not is_same(given, token):
        raise Refusal(401, f"the token is missing or wrong. {token_help(settings)}")


def is_same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
