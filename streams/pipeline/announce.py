"""A lane's events as signals."""

import math
from typing import Any

import numpy as np
from msgspec import UNSET

from monitors.bank import Event
from monitors.bank import layout as cell
from streams.pipeline import owned
from streams.pipeline.batch import Where
from streams.pipeline.lane import Lane
from streams.signals import Signal, identify, moments, rounded, summarise, timestamp


def nanoseconds(microseconds: float) -> int | None:
    """A time from a row's cell."""
    return None if math.isnan(microseconds) else int(microseconds) * 1000


def alarm_id(lane: Lane, row: int) -> str:
    """The id of a stream's latest alarm."""
    return "".join(f"{int(half):012x}" for half in lane.owned[row, owned.ALARM_ID : owned.ALARM_ID + 2])


def heading(lane: Lane, row: int) -> tuple[str, dict[str, Any]]:
    """What a summary calls a stream, and the fields that all its signals share."""
    ((stream, recipe),) = lane.roster.streams(np.array([row]))
    monitor = lane.monitor
    fields = {
        "monitor": monitor.name,
        "stream": stream,
        "recipe": UNSET if recipe is None else recipe,
        "chart": monitor.chart,
        "severity": monitor.severity,
        "labels": dict(sorted(monitor.labels.items())),
    }
    return stream if recipe is None else f"{stream} ({monitor.baseline_per} {recipe})", fields


def announce(lane: Lane, event: Event, time: int | None, arrival: int | None, where: Where) -> Signal:
    """The signal for `event`. The stream's row remembers an alarm, for its clear and for the metrics."""
    title, fields = heading(lane, event.stream)
    cells = lane.owned[event.stream]
    if change := event.change:
        name = identify(lane.monitor.name, title, event.side, event.reading, time, where)
        cells[owned.ALARM_ID : owned.ALARM_ID + 2] = int(name[:12], 16), int(name[12:], 16)
        cells[owned.SIDE] = 1 + cell.SIDES.index(event.side)
        cells[owned.BEGAN] = math.nan if change.began is None else change.began // 1000
        cells[owned.ESTIMATE] = change.estimate.mean[0]
        fields |= {"id": name, "estimate": moments(change.estimate)}
        fields["began_reading"] = event.reading - change.readings + 1
    else:
        alarm = alarm_id(lane, event.stream)
        fields |= {"id": identify("clear", alarm), "alarm": alarm, "reason": event.reason}
    cells[owned.SIGNALLED] = max(arrival or 0, 0) // 1000
    return Signal(
        kind=event.kind,
        side=event.side,
        hard_limit=event.hard or UNSET,
        reading=event.reading,
        time=timestamp(time),
        began=timestamp(nanoseconds(cells[owned.BEGAN])),
        statistic=rounded(event.statistic),
        limit=rounded(event.limit),
        baseline=moments(event.baseline),
        source=where,
        summary=summarise(title, event, timestamp(time), lane.monitor.fields),
        **fields,
    )


def announce_closed(lane: Lane, events: list[Event], arrival: int | None, where: Where) -> list[Signal]:
    """The clears that no reading caused. Each has the time of its stream's last reading."""
    times = [nanoseconds(lane.bank.rows[event.stream, cell.TIME]) for event in events]
    return [announce(lane, event, time, arrival, where) for event, time in zip(events, times, strict=True)]
