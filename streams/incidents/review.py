"""The review for a morning meeting: how a period's incidents went."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import UTC, datetime, tzinfo
from statistics import median

import msgspec

from streams.incidents.audit import DAY, ByDay, MonitorAudit, audits, charges_of, days_in, totals
from streams.incidents.record import Alarm, ChartKey, Incident, moment

_LISTED = 10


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


class Review(msgspec.Struct, frozen=True, kw_only=True):
    """Of the incidents that opened in the period; but `standing` has older ones too."""

    days: float
    incidents: int
    per_day: float
    #: For each day that had any, as YYYY-MM-DD.
    by_day: dict[str, int]
    #: With the keys real, planned, false and unjudged.
    verdicts: dict[str, int]
    open: int
    unacknowledged: int
    #: Seconds from an incident's last page to its acknowledgement. None if there was none.
    median_to_acknowledge: float | None
    longest_to_acknowledge: float | None
    noisiest: list[NoisyStream]
    #: Alarms that have been open for over a day: how many, and the oldest.
    standing_count: int
    standing: list[StandingAlarm]
    alarms: list[MonitorAudit]


def day_of(time: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(time, zone).date().isoformat()


def _unbroken(incident: Incident) -> Iterator[tuple[Alarm, float]]:
    """Each open alarm, with when the first of those that it replaced was raised."""
    replaced: dict[ChartKey, float] = {}
    for alarm in incident.alarms:
        start = replaced.pop(alarm.chart, alarm.raised)
        if alarm.is_open:
            yield alarm, start
        elif alarm.clear_reason == "superseded":
            replaced[alarm.chart] = start


def review_of(
    incidents: Iterable[Incident],
    budgets: Collection[ByDay],
    since: float | None,
    now: float,
    forecasts: Collection[ByDay] = (),
    zone: tzinfo = UTC,
) -> Review:
    """Times are seconds since 1970. The period starts no sooner than the first day that was charted."""
    days, verdicts = Counter[str](), Counter(dict.fromkeys(("real", "planned", "false", "unjudged"), 0))
    raised, involved, falsely = Counter[str](), Counter[str](), Counter[str]()
    charged = []
    waits, standing, first, still_open = [], [], now, 0
    for incident in incidents:
        standing += [
            StandingAlarm(incident.id, alarm.stream, now - start)
            for alarm, start in _unbroken(incident)
            if now - start > DAY
        ]
        opened, verdict = incident.alarms[0].raised, incident.verdict or "unjudged"
        if since is not None and opened < since:
            continue
        first, still_open = min(first, opened), still_open + incident.is_open
        days[day_of(opened, zone) if incident.opened else ""] += 1
        verdicts[verdict] += 1
        if incident.acknowledged:
            paged = incident.paged_again or incident.noticed or incident.opened
            waits.append(max(moment(incident.acknowledged.at) - moment(paged), 0.0))
        for mover in incident.streams:
            raised[mover.stream] += mover.alarms
            involved[mover.stream] += 1
            falsely[mover.stream] += verdict == "false"
        charged.append((incident.verdict, charges_of(incident)))
    first = min([first, *(day * DAY for day in days_in(budgets))])
    total, length = verdicts.total(), (now - max(first, since or first)) / DAY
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
        alarms=list(audits(charged, totals(budgets, since, now), totals(forecasts, since, now)).values()),
    )
