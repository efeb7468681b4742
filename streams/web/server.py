"""The HTTP server."""

import asyncio
import socket

from aiohttp import web

from streams.config.settings import Web
from streams.errors import UserError
from streams.worker.worker import Worker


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
    """Where people and other workers reach this one."""
    host = socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
    return settings.advertise or f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"


async def start(worker: Worker, listener: socket.socket) -> None:
    """Serve until the process ends."""

    async def healthy(request: web.Request) -> web.Response:
        problems = worker.health.problems()
        return web.Response(text="\n".join(problems or ["ok"]) + "\n", status=503 if problems else 200)

    async def ready(request: web.Request) -> web.Response:
        return web.Response(
            text="ready\n" if worker.ready else "not ready\n", status=200 if worker.ready else 503
        )

    async def scrape(request: web.Request) -> web.Response:
        from streams import metrics

        body = await asyncio.to_thread(metrics.scrape, worker)
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    app = web.Application()
    app.add_routes([web.get("/healthz", healthy), web.get("/readyz", ready), web.get("/metrics", scrape)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
