"""What was raised, beside what the budget allowed and what was forecast.

Under `auto` these count incidents, and one that is reopened counts once. A named chart counts its alarms.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal

import msgspec

from monitors.baseline.audit import over_budget
from monitors.baseline.decider import Verdict
from streams.incidents.record import Incident
from streams.pipeline.pipeline import Pipeline

DAY = 86400.0
#: Of one partition: a number of false alarms for each monitor on each day, counted from 1970.
ByDay = dict[str, dict[int, float]]
#: What an incident counts for in the audit of each of its monitors.
Charges = tuple[tuple[str, int], ...]


class Audit(msgspec.Struct, frozen=True):
    """A whole run. Each alarm of a named chart counts as an incident, as it does in that chart's budget."""

    budgeted: float
    expected: float
    incidents: int


class MonitorAudit(msgspec.Struct, frozen=True, kw_only=True):
    """What one monitor raised, by verdict. Hard limits are left out, since no budget covers them."""

    monitor: str
    unit: Literal["incidents", "alarms"]
    real: int
    planned: int
    false: int
    unjudged: int
    #: The false ones that the budget allows over the same readings, and those that were forecast.
    budgeted: float
    expected: float

    @property
    def raised(self) -> int:
        return self.real + self.planned + self.false + self.unjudged

    @property
    def is_over(self) -> bool:
        """Whether those that nobody excused are more than the budget, the forecast and chance explain."""
        allowed = max(self.budgeted, self.expected)
        return bool(allowed) and over_budget([self.false + self.unjudged], [allowed])[0]


def charges_of(incident: Incident) -> Charges:
    alarms = [alarm for alarm in incident.alarms if not alarm.hard_limit]
    counts = Counter({alarm.monitor for alarm in alarms if alarm.auto})
    for alarm in alarms:
        counts[alarm.monitor] += alarm.count * (not alarm.auto)
    return tuple(sorted(counts.items()))


def audits(
    raised: Iterable[tuple[Verdict | None, Charges]],
    budgeted: Mapping[str, float],
    expected: Mapping[str, float],
) -> dict[str, MonitorAudit]:
    """By monitor. `raised` has an entry for each incident, and `expected` one for each `auto` monitor."""
    counts: dict[str, Counter[Verdict | None]] = defaultdict(Counter)
    for verdict, charges in raised:
        for monitor, count in charges:
            counts[monitor][verdict] += count
    return {
        name: MonitorAudit(
            monitor=name,
            unit="incidents" if name in expected else "alarms",
            real=counts[name]["real"],
            planned=counts[name]["planned"],
            false=counts[name]["false"],
            unjudged=counts[name][None],
            budgeted=budgeted.get(name, 0.0),
            # A chart that makes no forecast has exact limits.
            expected=expected.get(name) or budgeted.get(name, 0.0),
        )
        for name in sorted({*counts, *budgeted, *expected})
    }


def audits_of(pipeline: Pipeline, incidents: Iterable[Incident]) -> dict[str, MonitorAudit]:
    """Each monitor of a run, whose signals gave these incidents."""
    counts = pipeline.alarm_counts
    return audits(
        ((incident.verdict, charges_of(incident)) for incident in incidents),
        {name: each.budgeted for name, each in counts.items()},
        {each.name: counts[each.name].expected for each in pipeline.rules.monitors if each.chart == "auto"},
    )


def audit_of(pipeline: Pipeline, incidents: list[Incident]) -> Audit:
    """All the monitors of a run together. An incident counts once, however many `auto` monitors share it."""
    own = audits_of(pipeline, incidents).values()
    of_auto = sum(any(alarm.auto and not alarm.hard_limit for alarm in each.alarms) for each in incidents)
    return Audit(
        budgeted=sum(each.budgeted for each in own),
        expected=sum(each.expected for each in own),
        incidents=of_auto + sum(each.raised for each in own if each.unit == "alarms"),
    )


def totals(partitions: Iterable[ByDay], since: float | None, now: float) -> dict[str, float]:
    """Each monitor's sum over a period, in seconds since 1970."""
    sums: dict[str, float] = defaultdict(float)
    for monitor, days in (pair for partition in partitions for pair in partition.items()):
        sums[monitor] += sum(count * _share(day, since, now) for day, count in days.items())
    return sums


def days_in(partitions: Iterable[ByDay]) -> set[int]:
    return {day for partition in partitions for days in partition.values() for day in days}


def _share(day: int, since: float | None, now: float) -> float:
    """How much of a day, as far as it has gone, is in the period."""
    start = day * DAY
    if since is None or since <= start:
        return 1.0
    end = min(start + DAY, now)
    return max(end - since, 0.0) / max(end - start, 1.0)
