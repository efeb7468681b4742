"""What an incident says of its alarms: what moved first, what followed, what moved most, and the suspect."""

from collections.abc import Sequence

from msgspec.structs import replace

from streams.incidents.causes import pace_of
from streams.incidents.record import Alarm, Incident, Mover
from streams.incidents.repeats import returns_by_chart

_SEVERITIES = ("info", "warning", "critical")
_NAMED = 3
#: Streams are seldom read at the very same time. This share of their interval is no difference.
_SAME_READING = 0.5
#: An echo is over within this many readings of the first alarm.
_ECHO = 80


def accounted(incident: Incident, alarms: Sequence[Alarm]) -> Incident:
    """The incident with these alarms, which are in order, and all that follows from them."""
    by_stream: dict[str, list[Alarm]] = {}
    for alarm in alarms:
        by_stream.setdefault(alarm.stream, []).append(alarm)
    firsts = sorted((own[0] for own in by_stream.values()), key=lambda a: (a.onset, a.raised, -_strength(a)))
    movers = tuple(_mover(by_stream[first.stream]) for first in firsts)
    suspect = _suspect(by_stream)
    gravest = max(alarms, key=lambda a: _SEVERITIES.index(a.severity) if a.severity in _SEVERITIES else 0)
    last = max(alarms, key=lambda alarm: alarm.cleared)
    occurrences = 1 + max(returns_by_chart(alarms))
    return replace(
        incident,
        began=firsts[0].began or firsts[0].time,
        opened=alarms[0].time,
        closed=last.clear_time,
        occurrences=occurrences,
        streams=movers,
        suspect=suspect,
        summary=_summary(incident.asset, firsts, movers, suspect) + _how_often(occurrences, alarms),
        severity=gravest.severity,
        labels=gravest.labels,
        alarms=tuple(alarms),
    )


def _strength(alarm: Alarm) -> float:
    return abs(alarm.size or 0.0)


def _mover(own: list[Alarm]) -> Mover:
    largest = max(own, key=_strength)
    return Mover(
        stream=largest.stream,
        began=own[0].began or own[0].time,
        side=largest.side,
        size=largest.size,
        alarms=sum(alarm.count for alarm in own),
        open=any(alarm.is_open for alarm in own),
    )


def _suspect(by_stream: dict[str, list[Alarm]]) -> str:
    """A driver that a signal blamed. Or else, since a cause comes before its effects, the first to alarm.

    Of those that alarmed at the same reading, it is the one that moved furthest and most surprisingly. One
    that was soon calm again gives way to one that had begun by then and lasted: a faulty sensor is echoed by
    the siblings that it explains, until it is blamed.
    """
    firsts = [own[0] for own in by_stream.values()]
    if blamed := next((alarm.suspect for alarm in firsts if alarm.suspect), None):
        return blamed
    pace = max(pace_of(alarm, until_clear=True) for alarm in firsts)
    start = min(alarm.raised for alarm in firsts)
    lasting = [own[0] for own in by_stream.values() if (own[-1].cleared - start) > _ECHO * pace]
    rivals = [alarm for alarm in lasting if alarm.onset <= start] or firsts
    until = min(alarm.raised for alarm in rivals) + _SAME_READING * pace
    leaders = [alarm for alarm in rivals if alarm.raised <= until]
    return max(leaders, key=lambda alarm: (_strength(alarm) * alarm.excess, alarm.excess)).stream


def _how_often(occurrences: int, alarms: Sequence[Alarm]) -> str:
    """What comes back need not be the stream that was first the likeliest cause."""
    if occurrences == 1:
        return ""
    is_wide = any(alarm.stream != alarms[0].stream for alarm in alarms)
    latest = f", and the latest alarm is on {alarms[-1].stream}" if is_wide else ""
    return f" It has come {occurrences:,} times{latest}."


def _summary(asset: str, firsts: list[Alarm], movers: tuple[Mover, ...], suspect: str) -> str:
    def short(stream: str) -> str:
        return stream.removeprefix(f"{asset}/")

    first, *rest = firsts
    if not rest:
        return f"{first.summary}."
    names = [short(alarm.stream) for alarm in rest[:_NAMED]]
    names += [f"{len(rest) - _NAMED:,} more"] * (len(rest) > _NAMED)
    followers = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    largest = max(movers, key=lambda mover: abs(mover.size or 0.0))
    most = f" {short(largest.stream)} moved most ({largest.size:+.3g} sd)." if largest.size else ""
    return (
        f"{len(firsts):,} streams{f' of {asset}' * bool(asset)} moved. First, {first.summary}. "
        f"Then came {followers}.{most} The likeliest cause is {short(suspect)}."
    )
