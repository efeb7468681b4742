"""The review for a morning meeting: how a period's incidents went."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import median

import msgspec

from streams.incidents.record import Incident, moment

_DAY = 86400.0
_LISTED = 10
#: Of one partition: the false alarms that each monitor was allowed on each day, counted from 1970.
Budget = dict[str, dict[int, float]]


class NoisyStream(msgspec.Struct, frozen=True):
    stream: str
    alarms: int
    incidents: int
    #: Those of its incidents that were judged false.
    false: int


class StandingAlarm(msgspec.Struct, frozen=True):
    incident: str
    stream: str
    seconds: float


class AlarmCounts(msgspec.Struct, frozen=True):
    """One monitor's alarms by their incidents' verdicts. Those of hard limits are left out."""

    monitor: str
    real: int
    planned: int
    false: int
    unjudged: int
    #: The false alarms that the budget allows over the period's readings.
    budgeted: float


class Review(msgspec.Struct, frozen=True, kw_only=True):
    """Of the incidents that opened in the period; but `standing` has older ones too."""

    days: float
    incidents: int
    per_day: float
    #: For each day in UTC that had any, as YYYY-MM-DD.
    by_day: dict[str, int]
    #: With the keys real, planned, false and unjudged.
    verdicts: dict[str, int]
    open: int
    unacknowledged: int
    #: Seconds from a worker's noticing an incident to its acknowledgement. None if there was none.
    median_to_acknowledge: float | None
    longest_to_acknowledge: float | None
    noisiest: list[NoisyStream]
    #: Alarms that have been open for over a day: how many, and the oldest.
    standing_count: int
    standing: list[StandingAlarm]
    alarms: list[AlarmCounts]


def review_of(
    incidents: Iterable[Incident], budgets: Iterable[Budget], since: float | None, now: float
) -> Review:
    """Times are seconds since 1970. The period starts no sooner than the first day that was charted."""
    days, verdicts = Counter[str](), Counter(dict.fromkeys(("real", "planned", "false", "unjudged"), 0))
    raised, involved, falsely = Counter[str](), Counter[str](), Counter[str]()
    by_monitor: dict[str, Counter[str]] = defaultdict(Counter)
    waits, standing, first, still_open = [], [], now, 0
    for incident in incidents:
        standing += [
            StandingAlarm(incident.id, alarm.stream, now - alarm.raised)
            for alarm in incident.alarms
            if alarm.is_open and now - alarm.raised > _DAY
        ]
        opened, verdict = incident.alarms[0].raised, incident.verdict or "unjudged"
        if since is not None and opened < since:
            continue
        first, still_open = min(first, opened), still_open + incident.is_open
        days[(incident.opened or "")[:10]] += 1
        verdicts[verdict] += 1
        if incident.acknowledged:
            waits.append(
                max(moment(incident.acknowledged.at) - moment(incident.noticed or incident.opened), 0.0)
            )
        for mover in incident.streams:
            raised[mover.stream] += mover.alarms
            involved[mover.stream] += 1
            falsely[mover.stream] += verdict == "false"
        for alarm in incident.alarms:
            by_monitor[alarm.monitor][verdict] += alarm.count * (not alarm.hard_limit)
    budgeted: dict[str, float] = defaultdict(float)
    for monitor, by_day in (pair for budget in budgets for pair in budget.items()):
        first = min([first, *(day * _DAY for day in by_day)])
        budgeted[monitor] += sum(alarms * _share(day, since, now) for day, alarms in by_day.items())
    total, length = verdicts.total(), (now - max(first, since or first)) / _DAY
    noisiest = sorted(raised, key=lambda stream: (-raised[stream], -involved[stream], stream))[:_LISTED]
    return Review(
        days=length,
        incidents=total,
        per_day=total / max(length, 1.0),
        by_day=dict(sorted((day, count) for day, count in days.items() if day)),
        verdicts=dict(verdicts),
        open=still_open,
        unacknowledged=total - len(waits),
        median_to_acknowledge=median(waits) if waits else None,
        longest_to_acknowledge=max(waits, default=None),
        noisiest=[NoisyStream(name, raised[name], involved[name], falsely[name]) for name in noisiest],
        standing_count=len(standing),
        standing=sorted(standing, key=lambda alarm: -alarm.seconds)[:_LISTED],
        alarms=[
            AlarmCounts(name, **{key: by_monitor[name][key] for key in verdicts}, budgeted=budgeted[name])
            for name in sorted(by_monitor.keys() | budgeted.keys())
        ],
    )


def _share(day: int, since: float | None, now: float) -> float:
    """How much of a day, as far as it has gone, is in the period."""
    start = day * _DAY
    if since is None or since <= start:
        return 1.0
    end = min(start + _DAY, now)
    return max(end - since, 0.0) / max(end - start, 1.0)
