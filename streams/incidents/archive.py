"""Every incident that is kept, with what people have said of it, to be looked up and searched."""

import math
import sys
import threading
from collections import defaultdict
from collections.abc import Container, Iterator, MutableMapping
from functools import lru_cache
from typing import Literal, NamedTuple

import cramjam

from monitors.baseline.decider import Verdict
from streams.incidents.audit import Charges, charges_of
from streams.incidents.causes import chatter_time, reach
from streams.incidents.record import Incident, decode, moment
from streams.incidents.repeats import returns_by_chart
from streams.incidents.responses import LoggedResponse, Response, answered, as_written

#: Bytes for all the incidents, and what each takes beside its record.
MOST_BYTES, _CARD_BYTES = 256 << 20, 820


class IncidentSummary(NamedTuple):
    """What is known of an incident without decoding it. Times are seconds since 1970."""

    id: str
    revision: int
    asset: str
    streams: tuple[str, ...]
    opened: float
    #: Infinite while it is open.
    closed: float
    #: The ids of its alarms that await a clear.
    open_alarms: tuple[str, ...]
    #: Only a repeat can join it after this, and its alarms may well come back for so many seconds.
    reach: float
    chatter: float
    #: How often repeats have brought its charts back, all told, and whether one waits to page.
    returns: int
    held: bool
    charges: Charges
    acknowledged: bool
    verdict: Verdict | None
    #: Whether that was given to several incidents at once.
    judged_together: bool
    flood: str
    merged_into: str | None
    #: By the wall clock: as the incident has them, or 0; and when its record was written.
    noticed: float
    active: float
    paged_again: float
    written: float

    @property
    def is_open(self) -> bool:
        return self.closed == math.inf


class Archive:
    """Any thread may call it. Incidents are held in `store` as compressed JSON, a tenth of their objects."""

    def __init__(self, store: MutableMapping[bytes, bytes] | None = None) -> None:
        self._store = {} if store is None else store
        self._size = 0
        self._cards: dict[str, IncidentSummary] = {}
        self._by_asset: dict[str, dict[str, IncidentSummary]] = defaultdict(dict)
        self._said: dict[str, list[LoggedResponse]] = {}
        self._responses = 0
        self._unwritten: set[str] = set()
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._cards)

    def put(self, incident: Incident, written: float = 0.0) -> bool:
        """Take the topic's next record. False if a later revision came before it, and is kept."""
        with self._lock:
            if (held := self._cards.get(incident.id)) and held.revision > incident.revision:
                self._unwritten.add(incident.id)
                return False
            self._unwritten.discard(incident.id)
            self._keep(incident, written)
            if incident.merged_into and (said := self._said.pop(incident.id, None)):
                self._hear(incident.merged_into, said)
            return True

    def hear(self, name: str, response: Response, time: float, together: int = 1) -> None:
        """Take the next response of the log, which may be to an incident that has yet to come."""
        with self._lock:
            if not self._is_retry(name, response):
                self._responses += 1
                self._hear(name, [LoggedResponse(self._responses, time, response, together)])

    def unwritten(self) -> set[str]:
        """The incidents that are not here as they are in the topic's last record of them."""
        with self._lock:
            return set(self._unwritten)

    def lose_topic(self) -> None:
        """The topic was made again, so every incident is unwritten."""
        with self._lock:
            self._unwritten = set(self._cards)

    def expire(self, before: float) -> None:
        """Drop the closed incidents that were last written before this time."""
        with self._lock:
            for card in self.cards():
                if card.written < before and not card.is_open:
                    self._drop(card)

    def make_room(self) -> int:
        """If they are too many, drop the oldest, and closed ones first. Returns how many."""
        with self._lock:
            count = len(self)
            if self._size > MOST_BYTES:
                for card in sorted(self.cards(), key=lambda card: (card.is_open, card.written)):
                    if self._size > 0.9 * MOST_BYTES:
                        self._drop(card)
            return count - len(self)

    def card(self, name: str) -> IncidentSummary | None:
        return self._cards.get(name)

    def named(self, name: str) -> list[IncidentSummary]:
        """The incident with this id, or that which it has become part of, if there is one."""
        return [card] if (card := self.card(self._survivor(name.strip()))) else []

    def cards(self, asset: str | None = None) -> list[IncidentSummary]:
        """Of one asset's incidents or of all, with those that were merged into others."""
        with self._lock:
            return list((self._cards if asset is None else self._by_asset.get(asset, {})).values())

    def exactly(self, name: str) -> Incident | None:
        """The record with this id, even if it only says which incident it was merged into."""
        data = self._store.get(name.encode(errors="replace"))
        return decode(cramjam.zstd.decompress(data)) if data else None

    def get(self, name: str) -> Incident | None:
        """The incident with this id, or that which it has become part of."""
        with self._lock:
            return self.exactly(self._survivor(name))

    def flood(self, name: str) -> list[IncidentSummary]:
        """The incidents that opened together, in order."""
        return sorted((c for c in self.cards() if c.flood == name and not c.merged_into), key=in_turn)

    def addressees(
        self, incident: Incident, response: Response, only: Container[str] | None = None
    ) -> tuple[str, ...]:
        """The ids that a response is for: an incident, or its flood or `only` some of that.

        Raises a ValueError if it cannot be given, or would change nothing.
        """
        cards = self.flood(incident.flood) if response.flood else self.named(incident.id)
        if not (cards := [card for card in cards if only is None or card.id in only]):
            raise ValueError("every incident of the flood is left out")
        names = []
        for card in cards:
            if self._is_retry(card.id, response):
                names.append(card.id)
            elif not response.spares(card.verdict, given_together=card.judged_together):
                response.check((response.note and self.exactly(card.id)) or incident)
                names.append(card.id)
        if names:
            return tuple(names)
        if not response.flood:
            raise ValueError(f"incident {incident.id} has no verdict to withdraw")
        if response.withdraw:
            raise ValueError("none of these incidents has a verdict that was given to the flood")
        raise ValueError("each of these incidents has a verdict, which it keeps unless that is withdrawn")

    def matching(
        self,
        asset: str = "",
        since: float = -math.inf,
        until: float = math.inf,
        verdict: Verdict | Literal["unjudged"] | None = None,
    ) -> list[IncidentSummary]:
        """Those open at some time from `since` to `until`. `asset` is any part of the name."""
        cards = [c for c in self.cards() if c.closed >= since and c.opened <= until and not c.merged_into]
        if part := asset.strip().casefold():
            assets = {name for name in {card.asset for card in cards} if part in name.casefold()}
            cards = [card for card in cards if card.asset in assets]
        return [card for card in cards if (card.verdict or "unjudged") == verdict] if verdict else cards

    def opened(self, cards: list[IncidentSummary]) -> Iterator[Incident]:
        """These incidents, in the order in which they opened."""
        return filter(None, (self.exactly(card.id) for card in sorted(cards, key=in_turn)))

    def _survivor(self, name: str) -> str:
        seen = {name}
        while (card := self._cards.get(name)) and card.merged_into and card.merged_into not in seen:
            seen.add(name := card.merged_into)
        return name

    def _is_retry(self, name: str, response: Response) -> bool:
        said = self._said.get(self._survivor(name), ())
        return bool(response.ticket) and any(each.response == response for each in said)

    def _hear(self, name: str, said: list[LoggedResponse]) -> None:
        name = self._survivor(name)
        self._said[name] = sorted([*self._said.get(name, ()), *said], key=lambda each: each.place)
        if incident := self.exactly(name):
            self._keep(incident, self._cards[name].written)

    def _keep(self, record: Incident, written: float) -> None:
        incident = answered(record, self._said.get(record.id, ()))
        if incident is not record and as_written(incident) != as_written(record):
            self._unwritten.add(incident.id)
        key, data = incident.id.encode(), bytes(cramjam.zstd.compress(incident.encode(), level=1))
        if held := self._cards.get(incident.id):
            self._size -= len(self._store[key]) + _CARD_BYTES
            del self._by_asset[held.asset][held.id]
        self._size += len(data) + _CARD_BYTES
        self._store[key] = data
        self._cards[incident.id] = self._by_asset[incident.asset][incident.id] = _card_of(incident, written)

    def _drop(self, card: IncidentSummary) -> None:
        self._size -= len(self._store.pop(card.id.encode())) + _CARD_BYTES
        self._unwritten.discard(card.id)
        del self._cards[card.id], self._by_asset[card.asset][card.id]
        if not self._by_asset[card.asset]:
            del self._by_asset[card.asset]


def in_turn(card: IncidentSummary) -> tuple[float, str, str]:
    """A key for the order in which incidents opened."""
    return card.opened, card.asset, card.id


@lru_cache(1024)
def _shared(charges: Charges) -> Charges:
    """Most incidents have the same, so one copy serves."""
    return charges


def _card_of(incident: Incident, written: float) -> IncidentSummary:
    alarms = incident.alarms
    opened = alarms[0].raised if alarms else moment(incident.opened)
    return IncidentSummary(
        id=incident.id,
        revision=incident.revision,
        asset=incident.asset,
        streams=tuple(sys.intern(each.stream) for each in incident.streams),
        opened=opened,
        closed=max((alarm.cleared for alarm in alarms), default=opened),
        open_alarms=tuple(alarm.id for alarm in alarms if alarm.is_open),
        reach=reach(alarms),
        chatter=chatter_time(alarms),
        returns=sum(returns_by_chart(alarms)),
        held=incident.held,
        charges=_shared(charges_of(incident)),
        acknowledged=incident.acknowledged is not None,
        verdict=incident.verdict,
        judged_together=bool(incident.verdict and incident.trail and incident.trail[-1].together > 1),
        flood=incident.flood,
        merged_into=incident.merged_into,
        noticed=moment(incident.noticed),
        active=moment(incident.active),
        paged_again=moment(incident.paged_again),
        written=written,
    )
