"""Which incidents opened together."""

from bisect import bisect_left, insort
from collections.abc import Iterable

from streams.incidents.archive import IncidentSummary
from streams.incidents.causes import pace_of
from streams.incidents.record import Incident

#: An incident joins a flood if it opens within this many readings of a member, and within these seconds.
_REACH, _REACH_SECONDS = 15, (120.0, 3600.0)
#: Once a flood has lasted so many reaches, its reach shrinks. Otherwise a busy fleet's would never end.
_YOUNG = 2


class Floods:
    """A flood is reckoned from its nearest member, so whatever happened to come first cannot cut it short."""

    def __init__(self, cards: Iterable[IncidentSummary]) -> None:
        #: When each incident opened, with the id of its flood.
        self._members = sorted((card.opened, card.flood) for card in cards if not card.merged_into)
        self._starts = {flood: opened for opened, flood in reversed(self._members)}

    def join(self, incident: Incident) -> str:
        """The id of a new incident's flood, which is its own if it opened alone."""
        first, (least, most) = incident.alarms[0], _REACH_SECONDS
        reach = min(max(_REACH * pace_of(first, until_clear=False), least), most) if first.time else _REACH
        place = bisect_left(self._members, (first.raised, ""))
        near = [
            (gap, flood)
            for opened, flood in self._members[max(place - 1, 0) : place + 1]
            if (gap := abs(opened - first.raised)) <= reach
            and gap * abs(opened - self._starts[flood]) <= _YOUNG * reach**2
        ]
        flood = min(near)[1] if near else incident.id
        self._starts.setdefault(flood, first.raised)
        insort(self._members, (first.raised, flood))
        return flood
