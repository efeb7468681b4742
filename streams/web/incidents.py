"""The API's routes for incidents. Any worker answers them alone, from what it has read of Kafka."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Annotated, Literal, TypeVar

import msgspec
from aiohttp import web
from confluent_kafka import KafkaException

from monitors.baseline.decider import Verdict
from streams.config.settings import Web
from streams.control.commands import Respond
from streams.errors import UserError
from streams.incidents.record import Incident
from streams.incidents.responses import Response
from streams.incidents.review import Review, review_of
from streams.incidents.service.grouping import Grouping
from streams.incidents.service.pictures import Pictures
from streams.runtime.context import Context
from streams.since import moment_of
from streams.web.dispatch import Dispatcher
from streams.web.guards import Refusal, as_json, command_body, query_of

T = TypeVar("T")
_Text = Annotated[str, msgspec.Meta(max_length=256)]
#: Seconds after which incidents that have not been read again are out of date.
_OLD = 15.0


class _SearchQuery(msgspec.Struct, forbid_unknown_fields=True):
    asset: _Text = ""
    since: _Text | None = None
    until: _Text | None = None
    verdict: Literal[Verdict, "unjudged"] | None = None
    offset: Annotated[int, msgspec.Meta(ge=0)] = 0
    limit: Annotated[int, msgspec.Meta(ge=0, le=500)] = 50


class _OneQuery(msgspec.Struct, forbid_unknown_fields=True):
    id: _Text


class _ReviewQuery(msgspec.Struct, forbid_unknown_fields=True):
    since: _Text = "7d"


class _ResponseBody(msgspec.Struct, forbid_unknown_fields=True):
    id: _Text
    by: str
    note: str | None = None
    #: Whether it is for every incident that opened together with this one.
    flood: bool = False


class _VerdictBody(_ResponseBody, kw_only=True):
    verdict: Verdict


class IncidentApi:
    """It has a thread of its own, so that no number of requests can take those of the partitions."""

    def __init__(
        self, grouping: Grouping, context: Context, dispatcher: Dispatcher, settings: Web, token: str | None
    ) -> None:
        self._grouping, self._store, self._archive = grouping, grouping.store, grouping.store.archive
        self._context, self._dispatcher, self._settings, self._token = context, dispatcher, settings, token
        self._pictures = Pictures(context.kafka, grouping.store)
        self._reader, self._fetcher = ThreadPoolExecutor(2, "incidents"), ThreadPoolExecutor(1, "pictures")

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/incidents", self._search),
            web.get("/api/incident", self._one),
            web.get("/api/picture", self._picture),
            web.get("/api/review", self._review),
            web.post("/api/ack", self._acknowledge),
            web.post("/api/verdict", self._judge),
            web.post("/api/note", self._note),
        ]

    async def _search(self, request: web.Request) -> web.Response:
        query = query_of(request, _SearchQuery)
        since, until = _seconds(query.since, "since", -math.inf), _seconds(query.until, "until", math.inf)

        def search() -> dict[str, object]:
            archive = self._archive
            cards = archive.named(query.asset) or archive.matching(query.asset, since, until, query.verdict)
            page = self._archive.page(cards, query.offset, query.limit)
            still_open = [card for card in self._archive.cards() if card.is_open]
            return {
                "matching": len(cards),
                "open": len(still_open),
                "unacknowledged": sum(not card.acknowledged for card in still_open),
                "incidents": [each.with_few_alarms() for each in page],
                "trouble": self._trouble,
            }

        return as_json(await self._read(search))

    async def _one(self, request: web.Request) -> web.Response:
        incident = self._incident(query_of(request, _OneQuery).id)
        together = await self._read(lambda: self._archive.flood(incident.flood))
        return as_json({"incident": incident, "together": len(together)})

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
        since, archive = _seconds(query_of(request, _ReviewQuery).since, "since", 0), self._archive
        budgets, forecasts = list(self._store.budgets.values()), list(self._store.forecasts.values())

        def review() -> Review:
            incidents = archive.opened(archive.matching(since=since))
            return review_of(incidents, budgets, since, time.time(), forecasts)

        return as_json(await self._read(review))

    async def _acknowledge(self, request: web.Request) -> web.Response:
        body = await command_body(request, _ResponseBody, self._token, self._settings)
        return await self._respond(body, Response(body.by, acknowledge=True, note=body.note))

    async def _judge(self, request: web.Request) -> web.Response:
        body = await command_body(request, _VerdictBody, self._token, self._settings)
        return await self._respond(body, Response(body.by, verdict=body.verdict, note=body.note))

    async def _note(self, request: web.Request) -> web.Response:
        body = await command_body(request, _ResponseBody, self._token, self._settings)
        return await self._respond(body, Response(body.by, note=body.note or ""))

    async def _respond(self, body: _ResponseBody, response: Response) -> web.Response:
        incident = self._incident(body.id)
        try:
            response.check(incident)
        except ValueError as error:
            raise Refusal(400, str(error)) from None
        names = await self._read(lambda: self._archive.addressees(incident, flood=body.flood))
        command = await self._dispatcher.give(Respond(names, response), None)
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


def _seconds(text: str | None, name: str, otherwise: float) -> float:
    try:
        return otherwise if text is None else moment_of(text, name, in_the_past=False) / 1e9
    except UserError as error:
        raise Refusal(400, str(error)) from None
