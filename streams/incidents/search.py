"""Finding incidents for the page's list."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import tzinfo
from typing import Annotated, Literal

import msgspec

from streams.incidents.archive import IncidentSummary, in_turn
from streams.incidents.audit import DAY
from streams.incidents.review import day_of

Text = Annotated[str, msgspec.Meta(max_length=256)]
#: Fewer characters than this begin too many ids by chance.
_SHORTEST_ID = 3
#: Incidents of so many assets that open together are one row.
_ONE_ROW = 3


class Narrowing(msgspec.Struct, forbid_unknown_fields=True):
    """What an incident must have. Each count of the review is that of one of these."""

    #: Words in the name of its asset or of one of its streams, or the start of its id.
    search: Text = ""
    stream: str | None = None
    monitor: str | None = None
    flood: Text | None = None
    #: A standing one is open, and opened over a day ago.
    state: Literal["open", "unacknowledged", "standing"] | None = None
    #: The day on which it opened, as YYYY-MM-DD.
    day: Text | None = None

    def among(self, cards: list[IncidentSummary], opened: float, zone: tzinfo) -> list[IncidentSummary]:
        """Of those that opened no sooner than `opened`."""
        cards = [card for card in cards if card.opened >= opened]
        for test in self._tests(zone):
            cards = list(filter(test, cards))
        return cards

    def _tests(self, zone: tzinfo) -> Iterator[Callable[[IncidentSummary], bool]]:
        if text := self.search.strip().casefold():
            yield (
                lambda card: (
                    (len(text) >= _SHORTEST_ID and card.id.startswith(text))
                    or any(
                        all(word in name.casefold() for word in text.split())
                        for name in (card.asset, *card.streams)
                    )
                )
            )
        if self.stream:
            yield lambda card: self.stream in card.streams
        if self.monitor:
            yield lambda card: any(monitor == self.monitor for monitor, _ in card.charges)
        if self.flood:
            yield lambda card: card.flood == self.flood
        if self.state:
            yield lambda card: not card.acknowledged if self.state == "unacknowledged" else card.is_open
        if self.state == "standing":
            yield lambda card: card.opened < time.time() - DAY
        if self.day:
            yield lambda card: day_of(card.opened, zone) == self.day


def most_pressing_first(cards: list[IncidentSummary]) -> list[IncidentSummary]:
    """Open ones first, of those the unacknowledged, and within each kind the newest."""
    return sorted(cards, key=lambda card: (card.acknowledged if card.is_open else 2, -card.opened))


def folded(cards: list[IncidentSummary]) -> tuple[list[IncidentSummary], dict[str, list[IncidentSummary]]]:
    """These with only the first of each flood, and by its id all that it stands for, as they opened."""
    floods: dict[str, list[IncidentSummary]] = defaultdict(list)
    for card in cards:
        floods[card.flood].append(card)
    wide = {name: own for name, own in floods.items() if len({card.asset for card in own}) >= _ONE_ROW}
    rows = [card for card in cards if card.flood not in wide or card is wide[card.flood][0]]
    return rows, {own[0].id: sorted(own, key=in_turn) for own in wide.values()}
