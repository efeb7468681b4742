"""The JSON API."""

import asyncio
from typing import Annotated, TypeVar

import msgspec
from aiohttp import web

from streams.config.settings import Web
from streams.control.commands import Pause, Relearn, ResetLevel
from streams.errors import UserError
from streams.signals import timestamp
from streams.since import moment_of
from streams.views.fleet import FleetQuery, merged, merged_matches
from streams.views.machines import MachineQuery, Machines
from streams.views.models import FleetView, Matches, StreamCharts
from streams.web.dispatch import Dispatcher
from streams.web.guards import DemoWeb, Refusal, as_json, command_body, query_of, token_help
from streams.web.local import LocalFleet
from streams.web.peers import Peers

T = TypeVar("T")
Name = Annotated[str, msgspec.Meta(min_length=1, max_length=4096)]


class _StreamQuery(msgspec.Struct, forbid_unknown_fields=True):
    name: Name
    monitor: str | None = None
    local: bool = False


class _MatchQuery(msgspec.Struct, forbid_unknown_fields=True):
    streams: Name
    monitor: str | None = None
    command: str | None = None
    local: bool = False


class _ScopeBody(msgspec.Struct, forbid_unknown_fields=True):
    streams: Name
    monitor: str | None = None
    ticket: Name | None = None


class _RelearnBody(_ScopeBody):
    since: Name | None = None
    level: bool = False


class _PauseBody(_ScopeBody, kw_only=True):
    length: Name = msgspec.field(name="for")


class _CancelBody(msgspec.Struct, forbid_unknown_fields=True):
    ticket: Name


class Api:
    """The routes under /api."""

    def __init__(
        self, local: LocalFleet, peers: Peers, dispatcher: Dispatcher, settings: Web, token: str | None
    ) -> None:
        self._local = local
        self._peers = peers
        self._dispatcher = dispatcher
        self._settings = settings
        self._token = token

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/fleet", self._fleet),
            web.get("/api/machines", self._machines),
            web.get("/api/stream", self._stream),
            web.get("/api/matches", self._matches),
            web.post("/api/relearn", self._relearn),
            web.post("/api/pause", self._pause),
            web.post("/api/cancel", self._cancel),
        ]

    async def _fleet(self, request: web.Request) -> web.Response:
        query = query_of(request, FleetQuery)
        if query.local:
            fleet = await self._local.fleet(query)
        else:
            own, (others, silent) = await asyncio.gather(
                self._local.fleet(query), self._peers.ask(request.path, request.query, FleetView)
            )
            fleet = merged([own, *others], query.limit)
            fleet.workers += silent
        if self._token is not None:
            fleet.takes_commands, fleet.token_help = True, f"{token_help(self._settings)}."
            fleet.token = self._token if isinstance(self._settings, DemoWeb) else None
        return as_json(fleet)

    async def _machines(self, request: web.Request) -> web.Response:
        query = query_of(request, MachineQuery)
        if query.local:
            return as_json(await self._local.machines(query.search))
        own, (others, silent) = await asyncio.gather(
            self._local.machines(query.search),
            self._peers.ask(request.path, {"search": query.search}, Machines),
        )
        found = await self._local.all_machines([own, *others], query)
        found.unanswered = silent
        return as_json(found)

    async def _stream(self, request: web.Request) -> web.Response:
        query = query_of(request, _StreamQuery)
        found = StreamCharts(charts=await self._local.charts(query.name, query.monitor), unanswered=[])
        if not query.local:
            others, found.unanswered = await self._peers.ask(request.path, request.query, StreamCharts)
            found.charts += [chart for other in others for chart in other.charts]
            found.charts.sort(key=lambda chart: -chart.urgency)
        return as_json(found)

    async def _matches(self, request: web.Request) -> web.Response:
        query = query_of(request, _MatchQuery)
        found = await self._local.matches(query.streams, query.monitor, query.command)
        if not query.local:
            others, unanswered = await self._peers.ask(request.path, request.query, Matches)
            found = merged_matches([found, *others])
            found.unanswered = unanswered
        return as_json(found)

    async def _relearn(self, request: web.Request) -> web.Response:
        body = await self._body(request, _RelearnBody)
        if body.level and body.since is not None:
            raise Refusal(400, "level goes by the next readings, and since learns from history; drop one")
        if body.level:
            return as_json(
                {"id": await self._give(ResetLevel((body.streams,), body.monitor), body.ticket)}, 202
            )
        try:
            since = msgspec.UNSET if body.since is None else moment_of(body.since, "since")
        except UserError as error:
            raise Refusal(400, str(error)) from None
        return as_json({"id": await self._give(Relearn(body.streams, body.monitor, since), body.ticket)}, 202)

    async def _pause(self, request: web.Request) -> web.Response:
        body = await self._body(request, _PauseBody)
        try:
            pause = Pause.lasting(body.streams, body.length, body.monitor)
        except ValueError as error:
            raise Refusal(400, f"for: {error}") from None
        return as_json(
            {"id": await self._give(pause, body.ticket), "until": timestamp(pause.until or None)}, 202
        )

    async def _cancel(self, request: web.Request) -> web.Response:
        return as_json(
            {"cancelled": self._dispatcher.cancel((await self._body(request, _CancelBody)).ticket)}
        )

    async def _body(self, request: web.Request, kind: type[T]) -> T:
        return await command_body(request, kind, self._token, self._settings)

    async def _give(self, action: Relearn | ResetLevel | Pause, ticket: str | None) -> str:
        names = [monitor.name for monitor in self._local.rules.monitors]
        if action.monitor not in (None, *names):
            raise Refusal(400, f"there is no monitor {action.monitor!r}, only {', '.join(map(repr, names))}")
        return await self._dispatcher.give(action, ticket)
