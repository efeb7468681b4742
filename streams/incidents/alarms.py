"""Signals as the alarms that an incident holds."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from itertools import chain

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from monitors.bank.events import Level
from streams.incidents.record import Alarm, ChartKey
from streams.incidents.repeats import returns_in
from streams.signals import Moments, Signal, shown_by
from streams.sizes import Sizes

_SUMMARY_LENGTH = 300
#: An incident lists about this many alarms, and each chart's first and latest however many there are.
_LISTED, _LISTED_OF_A_CHART = 500, 20


def asset_of(signal: Signal) -> str:
    """A signal from a release that knew no assets goes by its stream's name."""
    return (
        signal.asset if isinstance(signal.asset, str) else signal.stream.rpartition("/")[0] or signal.stream
    )


def chart_of(signal: Signal) -> ChartKey:
    return signal.monitor, signal.stream, signal.recipe or None


def onset_of(signal: Signal) -> int:
    """The reading at which an alarm's change began. An estimate may reach back before the first."""
    return max(signal.began_reading, 0) if isinstance(signal.began_reading, int) else signal.reading


def alarm_of(signal: Signal, *, instant: bool) -> Alarm:
    """An `instant` alarm will get no clear."""
    assert signal.side
    excess = (signal.statistic or 0.0) / signal.limit if signal.limit and not signal.hard_limit else 1.0
    sizes = _sizes_from_moments(signal) if signal.sizes is UNSET else signal.sizes
    is_vector = signal.side == "joint" and not (sizes and sizes.of == "noise")
    alarm = Alarm(
        id=signal.id,
        monitor=signal.monitor,
        stream=signal.stream,
        recipe=signal.recipe or None,
        side=sizes.side if sizes and not (is_vector or signal.hard_limit) else signal.side,
        hard_limit=bool(signal.hard_limit),
        auto=signal.chart == "auto",
        repeat=bool(signal.repeat),
        began=signal.began,
        time=signal.time,
        began_reading=onset_of(signal),
        reading=signal.reading,
        began_subgroup=signal.began_subgroup or None,
        subgroup=signal.subgroup or None,
        size=sizes.peak_in_sd if sizes else None,
        sizes=sizes,
        excess=_short(excess) or 1.0,
        suspect=signal.suspect or None,
        severity=signal.severity,
        labels=signal.labels,
        change=(signal.change or "")[:_SUMMARY_LENGTH],
        rule_text=signal.rule_text or "",
        summary=signal.summary[:_SUMMARY_LENGTH],
    )
    return _ended(alarm, signal) if instant else alarm


def resized(alarm: Alarm, sizes: Sizes | None) -> Alarm:
    """With a later measure of its move. One that comes out of turn does not lower its peak."""
    if not (sizes and (old := alarm.sizes)):
        return alarm
    if sizes.of == old.of and abs(sizes.peak) < abs(old.peak) and alarm.is_open:
        sizes = replace(sizes, peak=old.peak)
    return replace(alarm, sizes=sizes, size=sizes.peak_in_sd)


def _ended(alarm: Alarm, at: Signal) -> Alarm:
    sizes = alarm.sizes and alarm.sizes.ended()
    return replace(alarm, clear_reading=at.reading, clear_time=at.time, sizes=sizes)


class ChartAlarms:
    """The `alarms` of one chart, in order, whichever incidents they are in."""

    def __init__(self, alarms: list[Alarm]) -> None:
        self.alarms = alarms
        #: Repeats on two sides can go to two incidents, so other alarms may lie within the span of these.
        self._folds = [alarm for alarm in alarms if alarm.count > 1]

    def enter(self, signal: Signal, *, instant: bool) -> None:
        """Take in a signal. One that they already hold changes nothing."""
        alarms = self.alarms
        if signal.kind == "clear":
            for place in reversed(range(len(alarms))):
                if alarms[place].id == signal.alarm:
                    if alarms[place].count == 1:
                        ended = replace(_ended(alarms[place], signal), clear_reason=signal.reason or None)
                        alarms[place] = resized(ended, signal.sizes or None)
                    return
            return
        alarm = alarm_of(signal, instant=instant)
        place = bisect_left(alarms, _turn(alarm), key=_turn)
        if not any(_holds(each, alarm) for each in chain(self._folds, alarms[max(place - 1, 0) :])):
            if place and alarms[place - 1].is_open:  # a chart has one alarm at a time, so that lost its clear
                alarms[place - 1] = _ended(alarms[place - 1], signal)
            alarms.insert(place, alarm)


def in_order(alarms: Iterable[Alarm]) -> list[Alarm]:
    """As they were raised, whatever the order in which they came."""
    return sorted(alarms, key=lambda a: (a.raised, a.stream, a.monitor, a.recipe or "", a.reading, a.id))


def folded(alarms: list[Alarm]) -> list[Alarm]:
    """An incident's alarms, in order. Those of a chart that chatters become one, to bound the list."""
    by_chart: dict[ChartKey, list[Alarm]] = {}
    for alarm in alarms:
        by_chart.setdefault(alarm.chart, []).append(alarm)
    most = min(max(_LISTED // max(len(by_chart), 1), 2), _LISTED_OF_A_CHART)
    if all(len(own) <= most for own in by_chart.values()):
        return alarms
    for own in by_chart.values():
        if len(own) > most:
            own[most - 2 : -1] = [_as_one(own[most - 2 : -1])]
    return in_order(alarm for own in by_chart.values() for alarm in own)


def _as_one(own: list[Alarm]) -> Alarm:
    ending = {key: getattr(own[-1], key) for key in ("clear_reading", "clear_time", "clear_reason")}
    latest = dict(sorted(pair for alarm in own for pair in alarm.sides.items()))
    count = sum(alarm.count for alarm in own)
    largest = max(own, key=lambda alarm: abs(alarm.size or 0.0))
    ending |= {"size": largest.size, "sizes": largest.sizes}
    return replace(own[0], count=count, returns=returns_in(own), latest=latest, **ending)


def _turn(alarm: Alarm) -> tuple[float, int]:
    return alarm.raised, alarm.reading


def _holds(held: Alarm, alarm: Alarm) -> bool:
    if held.count == 1 or held.id == alarm.id:
        return held.id == alarm.id
    last = (held.clear_reading or 0) - (held.clear_reason == "superseded")
    until = held.latest.get(alarm.side, -math.inf) if held.latest else held.cleared
    return held.reading <= alarm.reading <= last and held.raised <= alarm.raised <= until


def _sizes_from_moments(signal: Signal) -> Sizes | None:
    """Of a signal from a release that gave none. Of a vector, it is the largest part."""
    if not (signal.side and signal.baseline and signal.estimate):
        return None
    was, now = _level(signal.baseline), _level(signal.estimate)
    if (shown := shown_by(signal.side, was, now)) != "level":
        size, sd = now.sd[0] - was.sd[0], was.sd[0]
        sized = shown in ("noisier", "quieter")
        return Sizes(of="noise", sd=sd, alarm=size, peak=size, now=size, aside=True) if sized else None
    moves = ((new - old, sd) for new, old, sd in zip(now.mean, was.mean, was.sd, strict=False))
    size, sd = max(moves, key=lambda move: abs(move[0]) / (move[1] or 1e-150))
    return Sizes(of="level", sd=sd, alarm=size, peak=size, now=size, aside=bool(signal.change))


def _level(moments: Moments) -> Level:
    return Level(*(tuple(np.atleast_1d(moments[key]).tolist()) for key in ("mean", "sd")))


def _short(value: float) -> float | None:
    return float(f"{value:.3g}") if math.isfinite(value) else None
