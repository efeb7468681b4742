"""A monitor's alarms beside its budget, for as long as it has had its name. No relearn or edit resets it."""

import math
from collections.abc import Sequence
from itertools import pairwise

import msgspec
from msgspec.structs import replace

from monitors.arrays import NO_TIME, Ints
from monitors.baseline.decider import Verdict

_DAY = 86400 * 10**9
_DAYS_KEPT = 1000
#: The times of this many readings of a batch show which days its share of the budget belongs to.
_SAMPLED = 64
#: The uncorrected forecast is trusted as much as a count of this many incidents would be.
TRUST = 3.0


class AlarmCounts(msgspec.Struct):
    """Alarms at hard limits are left out, since the budget does not cover them."""

    raised: int = 0
    #: The false alarms that the budget allows over the readings charted.
    budgeted: float = 0.0
    #: How many of those raised have each verdict.
    judged: dict[Verdict, int] = {}
    #: `budgeted` by the day of the readings, counted from 1970. The day that was last added to comes last.
    by_day: dict[int, float] = {}
    #: The same of the false incidents that `auto` forecast, as the forecast stood before each reading.
    expected: float = 0.0
    expected_by_day: dict[int, float] = {}
    #: What corrects the forecast: the sum of it uncorrected, and the alarms that likely opened incidents.
    predicted: float = 0.0
    opened: int = 0
    #: The correction of `auto` that `learn_from` found, as a calibration file would hold it.
    taught: float = 1.0

    @property
    def correction(self) -> float:
        """The factor by which this monitor's own count says that the forecast is off."""
        return self._unexcused / (TRUST + self.predicted)

    @property
    def _unexcused(self) -> float:
        excused = self.judged.get("real", 0) + self.judged.get("planned", 0)
        return TRUST + self.opened * max(1 - excused / max(self.raised, 1), 0)

    def allow(self, alarms: float, times: Ints) -> None:
        """Add the budget for readings at these times, in nanoseconds."""
        self.budgeted += alarms
        _spread(self.by_day, alarms, times)

    def expect(self, predicted: float, times: Ints, openings: Sequence[float] = ()) -> None:
        """Add the forecast for readings at these times. Incidents came `openings` of the way through."""
        incidents = 0.0
        for start, end in pairwise([0.0, *openings, 1.0]):
            more = predicted * (end - start)
            incidents += self._unexcused * math.log1p(more / (TRUST + self.predicted))
            self.predicted, self.opened = self.predicted + more, self.opened + (end < 1)
        self.expected += incidents
        _spread(self.expected_by_day, incidents, times)

    def since(self, saved: "AlarmCounts") -> "AlarmCounts":
        """These counts, with only the days that differ from those `saved`."""
        return replace(
            self,
            by_day=_changed(self.by_day, saved.by_day),
            expected_by_day=_changed(self.expected_by_day, saved.expected_by_day),
        )

    def after(self, saved: "AlarmCounts") -> "AlarmCounts":
        """The whole again, from what `since` gave."""
        return replace(
            self,
            by_day=saved.by_day | self.by_day,
            expected_by_day=saved.expected_by_day | self.expected_by_day,
        )

    def count(self, verdict: Verdict | None, alarms: int) -> None:
        if verdict:
            self.judged[verdict] = max(self.judged.get(verdict, 0) + alarms, 0)


def _spread(by_day: dict[int, float], count: float, times: Ints) -> None:
    sample = (times[:: len(times) // _SAMPLED] if len(times) > _SAMPLED else times).tolist()
    if sample and (day := min(sample) // _DAY) == max(sample) // _DAY:
        if sample[0] != NO_TIME:
            by_day[day] = by_day.pop(day, 0.0) + count
    else:
        days = [time // _DAY for time in sample if time != NO_TIME]
        for day in dict.fromkeys(days):
            by_day[day] = by_day.pop(day, 0.0) + count * days.count(day) / len(days)
    while len(by_day) > _DAYS_KEPT:
        del by_day[next(iter(by_day))]


def _changed(by_day: dict[int, float], saved: dict[int, float]) -> dict[int, float]:
    return {day: count for day, count in by_day.items() if count != saved.get(day)}


def by_verdict(cards: list[AlarmCounts]) -> dict[str, int]:
    """The alarms of one monitor's cards: `real`, `planned`, `false` and `unjudged`."""
    kinds: tuple[Verdict, ...] = ("real", "planned", "false")
    counts: dict[str, int] = {kind: sum(card.judged.get(kind, 0) for card in cards) for kind in kinds}
    return counts | {"unjudged": max(sum(card.raised for card in cards) - sum(counts.values()), 0)}
