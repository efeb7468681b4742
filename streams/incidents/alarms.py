"""Signals as the alarms that an incident holds."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from monitors.charts.base import Side
from streams.incidents.record import Alarm, ChartKey, moment
from streams.signals import Moments, Signal, onset_in_words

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
        began=signal.began,
        time=signal.time,
        began_reading=signal.began_reading if isinstance(signal.began_reading, int) else signal.reading,
        reading=signal.reading,
        size=size,
        excess=_short(excess) or 1.0,
        suspect=signal.suspect or None,
        severity=signal.severity,
        labels=signal.labels,
        change=(signal.change or "")[:_SUMMARY_LENGTH],
        summary=_summary(signal, side)[:_SUMMARY_LENGTH],
    )
    return replace(alarm, clear_reading=signal.reading, clear_time=signal.time) if instant else alarm


def entered(alarms: list[Alarm], signal: Signal, *, instant: bool) -> None:
    """Take a signal into the `alarms` of its chart, in place. One that they already hold changes nothing."""
    ending: dict[str, Any] = {"clear_reading": signal.reading, "clear_time": signal.time}
    if signal.kind == "clear":
        for place in reversed(range(len(alarms))):
            if alarms[place].id == signal.alarm:
                if alarms[place].count == 1:
                    alarms[place] = replace(alarms[place], **ending, clear_reason=signal.reason or None)
                return
        return
    place = bisect_left(alarms, (moment(signal.time, signal.reading), signal.reading), key=_turn)
    if not any(_holds(alarm, signal) for alarm in alarms[max(place - 1, 0) :]):
        if place and alarms[place - 1].is_open:  # a chart has one alarm at a time, so that lost its clear
            alarms[place - 1] = replace(alarms[place - 1], **ending)
        alarms.insert(place, alarm_of(signal, instant=instant))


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
            chatter = own[most - 2 : -1]
            first, last = chatter[0], chatter[-1]
            ending = {key: getattr(last, key) for key in ("clear_reading", "clear_time", "clear_reason")}
            own[most - 2 : -1] = [replace(first, count=sum(alarm.count for alarm in chatter), **ending)]
    return in_order(alarm for own in by_chart.values() for alarm in own)


def _summary(signal: Signal, side: Side) -> str:
    """The move is an average since the onset. One noisy reading on the other side would seem to deny it."""
    value, expected = signal.value, signal.expected
    if signal.suspect or not (isinstance(value, float) and isinstance(expected, float)):
        return signal.summary
    if not signal.change or side != ("mean_down" if value > expected else "mean_up"):
        return signal.summary
    since = onset_in_words(signal.began, signal.time, signal.began_reading or 0)
    return f"{signal.stream} {signal.change} since {since}"


def _turn(alarm: Alarm) -> tuple[float, int]:
    return alarm.raised, alarm.reading


def _holds(alarm: Alarm, signal: Signal) -> bool:
    if alarm.count == 1 or alarm.id == signal.id:
        return alarm.id == signal.id
    counted = (
        alarm.reading <= signal.reading <= (alarm.clear_reading or 0) - (alarm.clear_reason == "superseded")
    )
    return counted and alarm.raised <= moment(signal.time, signal.reading) <= alarm.cleared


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
