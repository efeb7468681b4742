"""Which incidents somebody should be told of, and under which alerts."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from streams.incidents.archive import Archive, IncidentSummary, in_turn
from streams.incidents.record import Alarm, Incident
from streams.incidents.repeats import returns_by_chart
from streams.signals import timestamp

#: The first so many incidents of a flood are named. Later ones share an alert, so they add no notification.
NAMED = 5
#: The newest floods get alerts of their own, and the rest share one.
_MOST_FLOODS = 200
OLDER = "older"
#: Seconds from one page of an incident until a repeat may make it page again.
PAGES_AGAIN_AFTER = 86400.0
#: Those of a flood that page again within the same span of so many seconds are a flood of their own.
_AGAIN_TOGETHER = 3600.0


class Unnamed(NamedTuple):
    """What the incidents that share an alert have in common."""

    flood: str
    severity: str
    labels: tuple[tuple[str, str], ...]


class Pages(NamedTuple):
    named: list[Incident]
    unnamed: dict[Unnamed, int]


def may_page_again(card: IncidentSummary, now: float) -> bool:
    """Whether a repeat could make it page at `now`, in seconds since 1970."""
    last = card.paged_again or (card.active and card.noticed)
    return not card.verdict and now >= last + PAGES_AGAIN_AFTER


def stamped(
    incident: Incident, was: IncidentSummary | None, now: float, hold: float, *, is_live: bool, is_level: bool
) -> Incident:
    """An incident that a worker is about to write, with what the wall clock says of it.

    `is_live` says that it changed in live readings, and `is_level` that no partition is behind, so that an
    incident which is open is still going on. A repeat that comes too soon to page is held. It pages once its
    time has come, if it is still going on or comes again.
    """
    stamp, lasts = timestamp(int(now * 1000) * 10**6), is_level and incident.is_open
    if was and sum(returns_by_chart(incident.alarms)) > was.returns and not _is_due(was, now, hold):
        incident = replace(incident, held=bool(is_live or was.active or was.acknowledged))
    if was and incident.held and (is_live or lasts) and may_page_again(was, now):
        incident = replace(incident, held=False, acknowledged=None, paged_again=stamp, active=stamp)
    active = stamp if is_live or (lasts and not incident.active) else incident.active
    return replace(incident, noticed=incident.noticed or stamp, active=active)


def _is_due(card: IncidentSummary, now: float, hold: float) -> bool:
    lasts = card.is_open or now < card.active + max(hold, card.chatter)
    return bool(card.active) and lasts and not (card.acknowledged or card.held)


def _flood_of(card: IncidentSummary) -> tuple[str, float]:
    return card.flood, card.paged_again // _AGAIN_TOGETHER


class Pager:
    """Remembers little of each incident that pages, so that a storm is not decoded at every scrape."""

    def __init__(self, archive: Archive, hold: float) -> None:
        self._archive, self._hold = archive, hold
        self._routing: dict[tuple[str, int], Unnamed] = {}

    def pages(self, now: float, is_paused: Callable[[Alarm], bool] | None = None) -> Pages:
        """An incident pages until it is acknowledged, or has been closed for too long to come back soon."""
        cards = [card for card in self._archive.cards() if not card.merged_into]
        due = {c.id for c in cards if _is_due(c, now, self._hold) and not self._is_muted(c, is_paused)}
        floods: dict[tuple[str, float], list[IncidentSummary]] = defaultdict(list)
        wanted = {_flood_of(card) for card in cards if card.id in due}
        for card in cards:
            if _flood_of(card) in wanted:
                floods[_flood_of(card)].append(card)
        pages, routing = Pages([], defaultdict(int)), {}
        for age, members in enumerate(sorted(floods.values(), key=lambda own: -max(c.active for c in own))):
            # Neither a latecomer nor an acknowledgement changes this order.
            members.sort(key=lambda card: (card.paged_again or card.noticed, *in_turn(card)))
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

    def _is_muted(self, card: IncidentSummary, is_paused: Callable[[Alarm], bool] | None) -> bool:
        if not (is_paused and (incident := self._archive.exactly(card.id))):
            return False
        return all(is_paused(alarm) for alarm in incident.alarms if alarm.is_open or not card.is_open)

    def _routing_of(self, card: IncidentSummary) -> Unnamed | None:
        if not (incident := self._archive.exactly(card.id)):
            return None
        return Unnamed(card.flood, incident.severity, tuple(sorted(incident.labels.items())))
