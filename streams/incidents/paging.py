"""Which incidents somebody should be told of, and under which alerts."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from streams.incidents.archive import Archive, IncidentSummary, in_turn
from streams.incidents.record import Alarm, Incident

#: The first so many incidents of a flood are named. Later ones share an alert, so they add no notification.
NAMED = 5
#: The newest floods get alerts of their own, and the rest share one.
_MOST_FLOODS = 200
OLDER = "older"


class Unnamed(NamedTuple):
    """What the incidents that share an alert have in common."""

    flood: str
    severity: str
    labels: tuple[tuple[str, str], ...]


class Pages(NamedTuple):
    named: list[Incident]
    unnamed: dict[Unnamed, int]


class Pager:
    """Remembers little of each incident that pages, so that a storm is not decoded at every scrape."""

    def __init__(self, archive: Archive, hold: float) -> None:
        self._archive, self._hold = archive, hold
        self._routing: dict[tuple[str, int], Unnamed] = {}

    def pages(self, now: float, is_paused: Callable[[Alarm], bool] | None = None) -> Pages:
        """An incident pages until it is acknowledged, or has been closed for too long to come back soon."""
        cards = [card for card in self._archive.cards() if not card.merged_into]
        due = {card.id for card in cards if self._is_due(card, now) and not self._is_muted(card, is_paused)}
        floods: dict[str, list[IncidentSummary]] = defaultdict(list)
        wanted = {card.flood for card in cards if card.id in due}
        for card in cards:
            if card.flood in wanted:
                floods[card.flood].append(card)
        pages, routing = Pages([], defaultdict(int)), {}
        for age, members in enumerate(sorted(floods.values(), key=lambda own: -max(c.active for c in own))):
            # Neither a latecomer nor an acknowledgement changes this order.
            members.sort(key=lambda card: (card.noticed, *in_turn(card)))
            for place, card in enumerate(members):
                if card.id not in due:
                    continue
                if place < NAMED and age < _MOST_FLOODS:
                    pages.named.extend(filter(None, [self._archive.exactly(card.id)]))
                elif shared := self._routing.get((card.id, card.revision)) or self._routing_of(card):
                    routing[card.id, card.revision] = shared
                    pages.unnamed[shared if age < _MOST_FLOODS else shared._replace(flood=OLDER)] += 1
        self._routing = routing
        return pages

    def _is_due(self, card: IncidentSummary, now: float) -> bool:
        lasts = card.is_open or now < card.active + max(self._hold, card.chatter)
        return bool(card.active) and lasts and not card.acknowledged

    def _is_muted(self, card: IncidentSummary, is_paused: Callable[[Alarm], bool] | None) -> bool:
        if not (is_paused and (incident := self._archive.exactly(card.id))):
            return False
        return all(is_paused(alarm) for alarm in incident.alarms if alarm.is_open or not card.is_open)

    def _routing_of(self, card: IncidentSummary) -> Unnamed | None:
        if not (incident := self._archive.exactly(card.id)):
            return None
        return Unnamed(card.flood, incident.severity, tuple(sorted(incident.labels.items())))
