"""The API's routes for incidents. Any worker answers them alone, from what it has read of Kafka."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import tzinfo
from typing import Annotated, Literal, TypeVar

import msgspec
from aiohttp import web
from confluent_kafka import KafkaException
from msgspec.structs import replace

from monitors import zones
from monitors.baseline.decider import Verdict
from streams.config.settings import Web
from streams.control.commands import ResetLevel, Respond
from streams.errors import UserError
from streams.incidents.archive import IncidentSummary, in_turn
from streams.incidents.record import Incident
from streams.incidents.responses import Response
from streams.incidents.review import Review, review_of
from streams.incidents.search import Narrowing, Text, folded, most_pressing_first
from streams.incidents.service.grouping import Grouping
from streams.incidents.service.pictures import Pictures
from streams.runtime.context import Context
from streams.since import moment_of
from streams.web.dispatch import Dispatcher
from streams.web.guards import Refusal, as_json, command_body, query_of

T = TypeVar("T")
#: Seconds after which incidents that have not been read again are out of date.
_OLD = 15.0
#: The members of a flood that the list names, and that one answer can name within the size of a request.
_IN_A_ROW, _IN_AN_ANSWER = 30, 3500


class _SearchQuery(Narrowing):
    asset: Text = ""
    since: Text | None = None
    until: Text | None = None
    verdict: Literal[Verdict, "unjudged"] | None = None
    #: As `since`, but for when it opened.
    opened: Text | None = None
    zone: Text = "UTC"
    #: Whether one incident is to stand for each flood.
    fold: bool = False
    offset: Annotated[int, msgspec.Meta(ge=0)] = 0
    limit: Annotated[int, msgspec.Meta(ge=0, le=500)] = 50


class _OneQuery(msgspec.Struct, forbid_unknown_fields=True):
    id: Text


class _ReviewQuery(msgspec.Struct, forbid_unknown_fields=True):
    since: Text = "7d"
    zone: Text = "UTC"


class _ResponseBody(msgspec.Struct, forbid_unknown_fields=True):
    id: Text
    by: str
    note: str | None = None
    #: Whether it is for every incident that opened together with this one, or the ids of some of them.
    flood: bool | frozenset[str] = False
    ticket: Text | None = None


class _VerdictBody(_ResponseBody, kw_only=True):
    verdict: Literal[Verdict, "withdraw"]


class IncidentApi:
    """It has a thread of its own, so that no number of requests can take those of the partitions."""

    def __init__(
        self, grouping: Grouping, context: Context, dispatcher: Dispatcher, settings: Web, token: str | None
    ) -> None:
        self._grouping, self._store, self._archive = grouping, grouping.store, grouping.store.archive
        self._context, self._dispatcher, self._settings, self._token = context, dispatcher, settings, token
        self._pictures = Pictures(context.kafka, grouping.store)
        self._reader, self._fetcher = ThreadPoolExecutor(2, "incidents"), ThreadPoolExecutor(1, "pictures")
        #: Each response is checked against all that came before it.
        self._one_response = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/incidents", self._search),
            web.get("/api/incident", self._one),
            web.get("/api/flood", self._flood),
            web.get("/api/picture", self._picture),
            web.get("/api/review", self._review),
            web.post("/api/ack", self._acknowledge),
            web.post("/api/verdict", self._judge),
            web.post("/api/note", self._note),
            web.post("/api/level", self._take_level),
        ]

    async def _search(self, request: web.Request) -> web.Response:
        query = query_of(request, _SearchQuery)
        since, until = _seconds(query.since, "since", -math.inf), _seconds(query.until, "until", math.inf)
        opened, zone = _seconds(query.opened, "opened", -math.inf), _zone(query.zone)

        def search() -> dict[str, object]:
            archive = self._archive
            cards = archive.named(query.asset) or archive.matching(query.asset, since, until, query.verdict)
            cards = most_pressing_first(query.among(cards, opened, zone))
            rows, floods = folded(cards) if query.fold else (cards, {})
            names = [card.id for card in rows[query.offset : query.offset + query.limit]]
            still_open = [card for card in self._archive.cards() if card.is_open]
            return {
                "matching": len(cards),
                "rows": len(rows),
                "open": len(still_open),
                "unacknowledged": sum(not card.acknowledged for card in still_open),
                "incidents": [each.with_few_alarms() for each in map(archive.exactly, names) if each],
                "floods": {name: _flood_view(floods[name], _IN_A_ROW) for name in names if name in floods},
                "trouble": self._trouble,
            }

        return as_json(await self._read(search))

    async def _one(self, request: web.Request) -> web.Response:
        incident = self._incident(query_of(request, _OneQuery).id)
        together = await self._read(lambda: self._archive.flood(incident.flood))
        return as_json({"incident": incident, "together": len(together)})

    async def _flood(self, request: web.Request) -> web.Response:
        flood = self._incident(query_of(request, _OneQuery).id).flood
        return as_json(await self._read(lambda: _flood_view(self._archive.flood(flood), _IN_AN_ANSWER)))

    async def _picture(self, request: web.Request) -> web.Response:
        incident = self._incident(query_of(request, _OneQuery).id)
        try:
            series = await asyncio.get_running_loop().run_in_executor(
                self._fetcher, self._pictures.of, incident
            )
        except (KafkaException, UserError) as error:
            raise Refusal(503, f"the readings cannot be had from Kafka: {error}") from None
        return as_json({"series": series})

    async def _review(self, request: web.Request) -> web.Response:
        query = query_of(request, _ReviewQuery)
        since, zone, archive = _seconds(query.since, "since", 0), _zone(query.zone), self._archive
        budgets, forecasts = list(self._store.budgets.values()), list(self._store.forecasts.values())

        def review() -> Review:
            incidents = archive.opened(archive.matching(since=since))
            return review_of(incidents, budgets, since, time.time(), forecasts, zone)

        return as_json(await self._read(review))

    async def _acknowledge(self, request: web.Request) -> web.Response:
        body = await command_body(request, _ResponseBody, self._token, self._settings)
        return await self._respond(body, Response(body.by, acknowledge=True, note=body.note))

    async def _judge(self, request: web.Request) -> web.Response:
        body = await command_body(request, _VerdictBody, self._token, self._settings)
        verdict = None if body.verdict == "withdraw" else body.verdict
        return await self._respond(body, Response(body.by, False, verdict, body.note, withdraw=not verdict))

    async def _note(self, request: web.Request) -> web.Response:
        body = await command_body(request, _ResponseBody, self._token, self._settings)
        return await self._respond(body, Response(body.by, note=body.note or ""))

    async def _take_level(self, request: web.Request) -> web.Response:
        """Its streams take a new level, and a note says who asked for that."""
        body = await command_body(request, _ResponseBody, self._token, self._settings)
        incident = self._incident(body.id)
        note = ": ".join(filter(None, ["This is the new normal", body.note]))
        response = Response(body.by, acknowledge=True, note=note)
        # A glob cannot spell a literal *, and ? is the nearest thing.
        streams = {alarm.stream.replace("*", "?") for alarm in incident.alarms if not alarm.hard_limit}
        try:
            response.check(incident)
            if body.flood is not False:
                raise ValueError("a new normal is for one incident at a time")
            if not streams:
                raise ValueError("its alarms are at hard limits, which only the config can move")
            if not incident.is_open and any(card.is_open for card in self._archive.cards(incident.asset)):
                raise ValueError(f"incident {incident.id} is over, and its asset has another that is open")
        except ValueError as error:
            raise Refusal(400, str(error)) from None
        await self._dispatcher.give(ResetLevel(tuple(sorted(streams))), body.ticket)
        return await self._respond(body, response)

    async def _respond(self, body: _ResponseBody, response: Response) -> web.Response:
        response = replace(response, flood=body.flood is not False, ticket=body.ticket)
        only = None if isinstance(body.flood, bool) else body.flood
        async with self._one_response:
            incident = self._incident(body.id)
            try:
                names = await self._read(lambda: self._archive.addressees(incident, response, only))
            except ValueError as error:
                raise Refusal(400, str(error)) from None
            command = await self._dispatcher.give(Respond(names, response), body.ticket)
            with suppress(KafkaException, UserError):  # it is safe in Kafka, and is read again in a moment
                await asyncio.to_thread(self._context.commands.refresh)
            await self._read(self._store.hear)
        return as_json({"id": command, "incidents": len(names), "incident": self._incident(body.id)}, 202)

    def _incident(self, name: str) -> Incident:
        if incident := self._archive.get(name):
            return incident
        if self._trouble:
            raise Refusal(503, f"incident {name!r} is not known here, but {self._trouble}")
        raise Refusal(
            404, f"there is no incident {name!r}; they are kept for {self._context.kafka.incidents_kept}"
        )

    @property
    def _trouble(self) -> str | None:
        """Why what this worker shows may not be all that there is."""
        if trouble := self._grouping.trouble:
            return f"this worker {trouble}"
        if (current_at := self._store.current_at) is None:
            return "this worker is still reading the incidents from Kafka"
        age = time.monotonic() - current_at
        return f"this worker last had the incidents from Kafka {age:.0f} s ago" if age > _OLD else None

    async def _read(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._reader, work)


def _flood_view(cards: list[IncidentSummary], most: int) -> dict[str, object]:
    """Its members as they opened. If they are too many, those that nobody has answered are listed."""
    listed = sorted(cards, key=lambda card: (bool(card.verdict), card.acknowledged))[:most]
    fields = ("id", "asset", "is_open", "acknowledged", "verdict", "judged_together")
    return {
        "count": len(cards),
        "assets": len({card.asset for card in cards}),
        "opened": cards[0].opened * 1000,
        "open": sum(card.is_open for card in cards),
        "answers": Counter(card.verdict or "acknowledged" for card in cards if card.acknowledged),
        "members": [
            {name: getattr(card, name) for name in fields}
            | {"opened": card.opened * 1000, "moved": len(card.streams), "first": card.streams[0]}
            for card in sorted(listed, key=in_turn)
        ],
    }


def _zone(name: str) -> tzinfo:
    try:
        return zones.zone(name)
    except ValueError as error:
        raise Refusal(400, f"zone: {error}") from None


def _seconds(text: str | None, name: str, otherwise: float) -> float:
    try:
        return otherwise if text is None else moment_of(text, name, in_the_past=False) / 1e9
    except UserError as error:
        raise Refusal(400, str(error)) from None
