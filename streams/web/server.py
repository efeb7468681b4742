"""The HTTP server."""

import asyncio
import logging
import socket
from collections.abc import Sequence
from functools import partial

from aiohttp import web

from streams import metrics
from streams.config.settings import Web
from streams.control import commands
from streams.errors import UserError
from streams.signals import Signal
from streams.views import assets
from streams.web import dispatch, guards
from streams.web.api import Api
from streams.web.dispatch import Dispatcher
from streams.web.incidents import IncidentApi
from streams.web.local import LocalFleet
from streams.web.peers import Peers
from streams.web.readers import Readers, pass_for
from streams.worker import rollout
from streams.worker.worker import Worker

log = logging.getLogger("shiftwatch")

_LARGEST_BODY = 64 << 10
_SIGNALS = web.AppKey("signals", asyncio.Task[None])


def listen(settings: Web) -> socket.socket:
    """Take the port now, so that a clash is an error before the worker joins its group."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        place = f"{settings.host}:{settings.port}"
        raise UserError(
            f"cannot listen on {place} ({error.strerror}); set another web.port, or pass --port"
        ) from None


def url_of(settings: Web, listener: socket.socket) -> str:
    """Where other workers reach this one."""
    host = socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
    return settings.advertise or f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


async def start(worker: Worker, listener: socket.socket) -> web.AppRunner:
    """Serve until the process ends."""
    settings, context = worker.config.web, worker.context
    url, token = url_of(settings, listener), guards.token_of(settings)
    local = LocalFleet(worker, url)
    private = guards.is_loopback(listener.getsockname()[0])
    if token is None and not private:
        log.warning("web.host is beyond loopback, so the page is shut until web.token_env is set")
    readers = Readers(settings, token, context.kafka.app_id, private=private)
    peers = Peers(url, partial(rollout.members, context), pass_for(token, context.kafka.app_id))
    dispatcher = Dispatcher(partial(commands.submit, context.kafka), partial(dispatch.reach, context.kafka))
    api = Api(local, peers, dispatcher, settings, token)
    incidents = IncidentApi(worker.grouping, context, dispatcher, settings, token)
    pass_on = context.on_signals

    def on_signals(signals: Sequence[Signal]) -> None:
        local.on_signals(signals)
        pass_on(signals)

    context.on_signals = on_signals
    app = web.Application(
        middlewares=[guards.guard(settings, readers.check, private=private)], client_max_size=_LARGEST_BODY
    )
    probes = _probes(worker, settings.public_url or url)
    app.add_routes([*probes, *api.routes(), *incidents.routes(), *_page(), web.post("/", readers.sign_in)])
    app[_SIGNALS] = asyncio.create_task(local.keep_signals())
    runner = web.AppRunner(app, access_log=None, keepalive_timeout=guards.PATIENCE)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    return runner


def _probes(worker: Worker, url: str) -> list[web.RouteDef]:
    async def healthy(request: web.Request) -> web.Response:
        problems = worker.health.problems()
        return web.Response(text="\n".join(problems or ["ok"]) + "\n", status=503 if problems else 200)

    async def ready(request: web.Request) -> web.Response:
        return web.Response(
            text="ready\n" if worker.ready else "not ready\n", status=200 if worker.ready else 503
        )

    async def scrape(request: web.Request) -> web.Response:
        body = await asyncio.to_thread(metrics.scrape, worker, url)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    return [web.get("/healthz", healthy), web.get("/readyz", ready), web.get("/metrics", scrape)]


def _page() -> list[web.RouteDef]:
    files = assets.served()

    async def send(request: web.Request) -> web.Response:
        text, kind = files[request.path]
        return web.Response(text=text, content_type=kind)

    return [web.get(path, send) for path in files]
