"""A monitor's alarms beside its budget, for as long as it has had its name. No relearn or edit resets it."""

import msgspec

from monitors.arrays import NO_TIME, Ints
from monitors.bank.verdicts import Verdict

_DAY = 86400 * 10**9
_DAYS_KEPT = 1000
#: The times of this many readings of a batch show which days its share of the budget belongs to.
_SAMPLED = 64


class AlarmCounts(msgspec.Struct):
    """Alarms at hard limits are left out, since the budget does not cover them."""

    raised: int = 0
    #: The false alarms that the budget allows over the readings charted.
    budgeted: float = 0.0
    #: How many of those raised have each verdict.
    judged: dict[Verdict, int] = {}
    #: `budgeted` by the day of the readings, counted from 1970. The day that was last added to comes last.
    by_day: dict[int, float] = {}

    def allow(self, alarms: float, times: Ints) -> None:
        """Add the budget for readings at these times, in nanoseconds."""
        self.budgeted += alarms
        sample = times[:: max(len(times) // _SAMPLED, 1)].tolist()
        if sample and min(sample) // _DAY == max(sample) // _DAY:
            del sample[1:]
        days = [time // _DAY for time in sample if time != NO_TIME]
        for day in dict.fromkeys(days):
            self.by_day[day] = self.by_day.pop(day, 0.0) + alarms * days.count(day) / len(days)
        while len(self.by_day) > _DAYS_KEPT:
            del self.by_day[next(iter(self.by_day))]

    def count(self, verdict: Verdict | None, alarms: int) -> None:
        if verdict:
            self.judged[verdict] = max(self.judged.get(verdict, 0) + alarms, 0)


def by_verdict(cards: list[AlarmCounts]) -> dict[str, int]:
    """The alarms of one monitor's cards: `real`, `planned`, `false` and `unjudged`."""
    kinds: tuple[Verdict, ...] = ("real", "planned", "false")
    counts: dict[str, int] = {kind: sum(card.judged.get(kind, 0) for card in cards) for kind in kinds}
    return counts | {"unjudged": max(sum(card.raised for card in cards) - sum(counts.values()), 0)}
