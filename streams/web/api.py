"""The JSON API."""

import asyncio
from collections.abc import Callable
from typing import Annotated, TypeVar

import msgspec
from aiohttp import web
from confluent_kafka import KafkaException

from streams.errors import UserError
from streams.signals import timestamp
from streams.web.fleet import Query, merged
from streams.web.guards import Refusal, as_json, authorise
from streams.web.local import Local
from streams.web.peers import Peers
from streams.web.views import Fleet, Found
from streams.worker.commands import Command, Pause, Relearn

T = TypeVar("T")
Name = Annotated[str, msgspec.Meta(min_length=1, max_length=4096)]


class _StreamQuery(msgspec.Struct, forbid_unknown_fields=True):
    name: Name
    monitor: str | None = None
    local: bool = False


class _Relearn(msgspec.Struct, forbid_unknown_fields=True):
    streams: Name
    monitor: str | None = None


class _Pause(_Relearn, kw_only=True):
    length: Name = msgspec.field(name="for")


class Api:
    """`submit` logs a command for every worker, and blocks."""

    def __init__(
        self, local: Local, peers: Peers, token: str | None, submit: Callable[[Relearn | Pause], Command]
    ) -> None:
        self._local = local
        self._peers = peers
        self._token = token
        self._submit = submit
        self._one_command = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/fleet", self._fleet),
            web.get("/api/stream", self._stream),
            web.post("/api/relearn", self._relearn),
            web.post("/api/pause", self._pause),
        ]

    async def _fleet(self, request: web.Request) -> web.Response:
        query = _query(request, Query)
        if query.local:
            return as_json(await self._local.fleet(query))
        own, (others, silent) = await asyncio.gather(
            self._local.fleet(query), self._peers.ask(request.path, request.query, Fleet)
        )
        fleet = merged([own, *others], query.limit)
        fleet.workers += silent
        return as_json(fleet)

    async def _stream(self, request: web.Request) -> web.Response:
        query = _query(request, _StreamQuery)
        found = Found(charts=await self._local.charts(query.name, query.monitor), unanswered=[])
        if not query.local:
            others, found.unanswered = await self._peers.ask(request.path, request.query, Found)
            found.charts += [chart for other in others for chart in other.charts]
            found.charts.sort(key=lambda chart: -chart.urgency)
        return as_json(found)

    async def _relearn(self, request: web.Request) -> web.Response:
        body = await self._body(request, _Relearn)
        return as_json({"id": await self._give(Relearn(body.streams, body.monitor))}, 202)

    async def _pause(self, request: web.Request) -> web.Response:
        body = await self._body(request, _Pause)
        try:
            pause = Pause.lasting(body.streams, body.length, body.monitor)
        except ValueError as error:
            raise Refusal(400, f"for: {error}") from None
        return as_json({"id": await self._give(pause), "until": timestamp(pause.until or None)}, 202)

    async def _body(self, request: web.Request, kind: type[T]) -> T:
        authorise(request, self._token)
        try:
            return msgspec.json.decode(await request.read(), type=kind)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise Refusal(400, f"the body: {error}") from None

    async def _give(self, action: Relearn | Pause) -> str:
        names = [monitor.name for monitor in self._local.rules.monitors]
        if action.monitor not in (None, *names):
            raise Refusal(400, f"there is no monitor {action.monitor!r}, only {', '.join(map(repr, names))}")
        try:
            async with self._one_command:
                return (await asyncio.to_thread(self._submit, action)).id
        except (UserError, KafkaException) as error:
            raise Refusal(503, str(error)) from None


def _query(request: web.Request, kind: type[T]) -> T:
    try:
        return msgspec.convert(dict(request.query), kind, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise Refusal(400, f"the query: {error}") from None
