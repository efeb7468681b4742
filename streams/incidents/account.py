"""What an incident says of its alarms: what moved first, what followed, what moved most, and the suspect."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from streams.incidents.alarms import resized
from streams.incidents.causes import pace_of
from streams.incidents.record import Alarm, Incident, Mover
from streams.incidents.repeats import returns_by_chart
from streams.sizes import Sizes, in_sd, told
from streams.wording import listed

_SEVERITIES = ("info", "warning", "critical")
_NAMED = 3
#: Which stream alarms first is a matter of chance within this many readings.
_AT_ONCE = 4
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
    incident = replace(
        incident,
        began=firsts[0].began or firsts[0].time,
        opened=alarms[0].time,
        closed=last.clear_time,
        occurrences=occurrences,
        streams=movers,
        suspect=suspect,
        severity=gravest.severity,
        labels=gravest.labels,
        alarms=tuple(alarms),
    )
    return replace(incident, summary=_summary(incident, firsts[0]) + _how_often(occurrences, alarms))


def with_sizes(incident: Incident, sizes: Mapping[str, Sizes]) -> Incident:
    """With the latest `sizes` of its open alarms, by their ids. It is the same object if none is new."""
    alarms = tuple(resized(a, sizes.get(a.id)) if a.is_open else a for a in incident.alarms)
    return incident if alarms == incident.alarms else accounted(incident, alarms)


def headline(incident: Incident) -> str:
    """One short line with no time in it: the asset, the stream that moved most, and how far."""
    largest, others = incident.largest, len(incident.streams) - 1
    name = within_asset(largest.stream, incident)
    place = f"{incident.asset}: " * (incident.asset not in ("", largest.stream))
    change = largest.change or next((a.change for a in incident.alarms if a.stream == largest.stream), "")
    return f"{place}{name} {change or 'raised an alarm'}" + f"; {others:,} more moved" * bool(others)


def within_asset(stream: str, incident: Incident) -> str:
    """A stream's name without that of its asset."""
    rest = stream.removeprefix(incident.asset)
    return rest[1:] if rest != stream and rest[1:] and not rest[0].isalnum() else stream


def _strength(alarm: Alarm) -> float:
    return abs(alarm.size or 0.0)


def _mover(own: list[Alarm]) -> Mover:
    """One account of a stream's alarms, from the first, the largest, and the one that is open."""
    largest, going = max(reversed(own), key=_strength), [alarm for alarm in own if alarm.is_open]
    speaker, sizes = max(going, key=_strength, default=largest), largest.sizes
    if sizes and (first := own[0].sizes) and _are_alike(sizes, first):
        sizes = replace(sizes, alarm=first.alarm)
    present = speaker.sizes
    if sizes and present and _are_alike(sizes, present):
        is_worst = present.side == sizes.side or speaker is largest
        present = sizes = replace(sizes, now=present.now, trend=present.trend if is_worst else None)
    words = speaker.change or speaker.summary.removeprefix(f"{speaker.stream} ")
    return Mover(
        stream=largest.stream,
        began=own[0].began or own[0].time,
        side=sizes.side if sizes and not (largest.side == "joint" or largest.hard_limit) else largest.side,
        size=largest.size,
        alarms=sum(alarm.count for alarm in own),
        open=bool(going),
        sizes=sizes,
        change=told(words, present, is_open=bool(going)),
    )


def _are_alike(one: Sizes, other: Sizes) -> bool:
    return (one.of == "noise", one.field, one.aside) == (other.of == "noise", other.field, other.aside)


def _suspect(by_stream: dict[str, list[Alarm]]) -> str:
    """A driver that a signal blamed. Or else, since a cause comes before its effects, the first to alarm.

    Of those that alarmed at about the same reading, it is the one that has gone furthest. One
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
    until = min(alarm.raised for alarm in rivals) + _AT_ONCE * pace
    leaders = [alarm for alarm in rivals if alarm.raised <= until]
    return max(leaders, key=lambda alarm: (max(map(_strength, by_stream[alarm.stream])), alarm.excess)).stream


def _how_often(occurrences: int, alarms: Sequence[Alarm]) -> str:
    """What comes back need not be the stream that was first the likeliest cause."""
    if occurrences == 1:
        return ""
    is_wide = any(alarm.stream != alarms[0].stream for alarm in alarms)
    latest = f", and the latest alarm is on {alarms[-1].stream}" if is_wide else ""
    return f" It has come {occurrences:,} times{latest}."


def _summary(incident: Incident, first: Alarm) -> str:
    leader, *rest = incident.streams
    what = f"{titled(first)} {leader.change}{_beginning(first)}{_turn(incident, leader, first)}"
    if not rest:
        return f"{what}."
    names = [within_asset(mover.stream, incident) for mover in rest[:_NAMED]]
    names += [f"{len(rest) - _NAMED:,} more"] * (len(rest) > _NAMED)
    largest, most, where = incident.largest, "", f" of {incident.asset}" * bool(incident.asset)
    if largest.size:
        most = f" {within_asset(largest.stream, incident)} moved most ({in_sd(largest.size)} at its peak)."
    return (
        f"{len(incident.streams):,} streams{where} moved. First, {what}. "
        f"Then came {listed(names)}.{most} The likeliest cause is {within_asset(incident.suspect, incident)}."
    )


def _turn(incident: Incident, mover: Mover, first: Alarm) -> str:
    """A stream that began by moving the other way must not seem to have moved this way since then."""
    if {first.side, mover.side} != {"mean_up", "mean_down"}:
        return ""
    turned = next((a for a in incident.alarms if (a.stream, a.side) == (mover.stream, mover.side)), None)
    ways = ("rise", "fell") if first.side == "mean_up" else ("fall", "rose")
    return f" with a {ways[0]}, and then {ways[1]}" + (f" from {_onset(turned)}" if turned else "")


def titled(alarm: Alarm) -> str:
    return f"{alarm.stream} ({alarm.recipe})" if alarm.recipe else alarm.stream


def _beginning(alarm: Alarm) -> str:
    why = f": {alarm.rule_text}" * bool(alarm.rule_text)
    blame = f"; other streams agree, so its driver {alarm.suspect} may be at fault" * bool(alarm.suspect)
    return f"{why}{blame}. It began at {_onset(alarm)}"


def _onset(alarm: Alarm) -> str:
    places = [f"subgroup {alarm.began_subgroup}"] * bool(alarm.began_subgroup)
    if time := alarm.began or alarm.time:
        places.append(f"{time[:10]} {time[11:19]} UTC")
    return ", ".join(places) or f"reading {alarm.began_reading}"
