"""Signals as the alarms that an incident holds."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from itertools import chain
from typing import Any

from msgspec.structs import replace

from monitors.charts.base import Side
from streams.incidents.record import Alarm, ChartKey
from streams.incidents.repeats import returns_in
from streams.signals import Moments, Signal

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
    side, size = _move(signal, signal.side)
    alarm = Alarm(
        id=signal.id,
        monitor=signal.monitor,
        stream=signal.stream,
        recipe=signal.recipe or None,
        side=side,
        hard_limit=bool(signal.hard_limit),
        auto=signal.chart == "auto",
        repeat=bool(signal.repeat),
        began=signal.began,
        time=signal.time,
        began_reading=onset_of(signal),
        reading=signal.reading,
        size=size,
        excess=_short(excess) or 1.0,
        suspect=signal.suspect or None,
        severity=signal.severity,
        labels=signal.labels,
        change=(signal.change or "")[:_SUMMARY_LENGTH],
        summary=signal.summary[:_SUMMARY_LENGTH],
    )
    return replace(alarm, clear_reading=signal.reading, clear_time=signal.time) if instant else alarm


class ChartAlarms:
    """The `alarms` of one chart, in order, whichever incidents they are in."""

    def __init__(self, alarms: list[Alarm]) -> None:
        self.alarms = alarms
        #: Repeats on two sides can go to two incidents, so other alarms may lie within the span of these.
        self._folds = [alarm for alarm in alarms if alarm.count > 1]

    def enter(self, signal: Signal, *, instant: bool) -> None:
        """Take in a signal. One that they already hold changes nothing."""
        alarms = self.alarms
        ending: dict[str, Any] = {"clear_reading": signal.reading, "clear_time": signal.time}
        if signal.kind == "clear":
            for place in reversed(range(len(alarms))):
                if alarms[place].id == signal.alarm:
                    if alarms[place].count == 1:
                        alarms[place] = replace(alarms[place], **ending, clear_reason=signal.reason or None)
                    return
            return
        alarm = alarm_of(signal, instant=instant)
        place = bisect_left(alarms, _turn(alarm), key=_turn)
        if not any(_holds(each, alarm) for each in chain(self._folds, alarms[max(place - 1, 0) :])):
            if place and alarms[place - 1].is_open:  # a chart has one alarm at a time, so that lost its clear
                alarms[place - 1] = replace(alarms[place - 1], **ending)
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
    return replace(own[0], count=count, returns=returns_in(own), latest=latest, **ending)


def _turn(alarm: Alarm) -> tuple[float, int]:
    return alarm.raised, alarm.reading


def _holds(held: Alarm, alarm: Alarm) -> bool:
    if held.count == 1 or held.id == alarm.id:
        return held.id == alarm.id
    last = (held.clear_reading or 0) - (held.clear_reason == "superseded")
    until = held.latest.get(alarm.side, -math.inf) if held.latest else held.cleared
    return held.reading <= alarm.reading <= last and held.raised <= alarm.raised <= until


def _move(signal: Signal, side: Side) -> tuple[Side, float | None]:
    """What the readings show, as the summary tells it, and by how many sd. Of a vector, its largest part.

    A chart for spread also reacts to a moved mean, and one of forecast errors can alarm against the move.
    """
    moves: list[tuple[Side, float]] = []
    parts = (_parts(each) if each else () for each in (signal.baseline, signal.estimate))
    for (mean, sd), (new_mean, new_sd) in zip(*parts, strict=False):
        if sd > 0:
            shift, widening = (new_mean - mean) / sd, (new_sd - sd) / sd
            is_noisier = side == "spread_up" and (widening > abs(shift) / 2 or abs(shift) < 0.5)
            if is_noisier or side == "spread_down":
                moves.append((side, widening))
            else:
                moves.append(
                    ("joint" if side == "joint" else "mean_up" if shift >= 0 else "mean_down", shift)
                )
    if not moves:
        return side, None
    shown, size = max(moves, key=lambda move: abs(move[1]))
    return shown, _short(size)


def _parts(moments: Moments) -> Iterable[tuple[float, float]]:
    means, sds = (each if isinstance(each, list) else [each] for each in (moments["mean"], moments["sd"]))
    return zip(means, sds, strict=False)


def _short(value: float) -> float | None:
    return float(f"{value:.3g}") if math.isfinite(value) else None
