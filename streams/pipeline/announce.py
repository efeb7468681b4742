"""A runner's events as signals."""

from typing import Any

import numpy as np
from msgspec import UNSET

from monitors.bank import Event
from monitors.bank.view import nanoseconds
from streams.pipeline.batch import Where
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.sizing import sizes_of, yardstick_of
from streams.pipeline.state import ledger
from streams.pipeline.state.ledger import Yardstick
from streams.signals import Signal, change_in_words, identify, moments, rounded, summarise, timestamp


def heading(runner: MonitorRunner, row: int) -> tuple[str, dict[str, Any]]:
    """What a summary calls a stream, and the fields that all its signals share."""
    ((stream, recipe),) = runner.stream_index.streams(np.array([row]))
    monitor = runner.monitor
    fields = {
        "monitor": monitor.name,
        "stream": stream,
        "recipe": UNSET if recipe is None else recipe,
        "asset": runner.asset_of(row),
        "chart": monitor.chart,
        "severity": monitor.severity,
        "labels": dict(sorted(monitor.labels.items())),
    }
    return stream if recipe is None else f"{stream} ({monitor.baseline_per} {recipe})", fields


def announce(
    runner: MonitorRunner, event: Event, time: int | None, arrival: int | None, where: Where
) -> Signal:
    """The signal for `event`, which is then entered in the runner's ledger."""
    yardstick = yardstick_of(event) if event.change else runner.ledger.yardstick(event.stream)
    signal = _signal(runner, event, time, where, yardstick)
    ledger.enter(runner.bank, event, signal.id, arrival, yardstick)
    return signal


def _signal(
    runner: MonitorRunner, event: Event, time: int | None, where: Where, yardstick: Yardstick | None
) -> Signal:
    """This only reads. A clear is that of the alarm in the ledger."""
    title, fields = heading(runner, event.stream)
    if change := event.change:
        began = change.began
        fields["id"] = identify(runner.monitor.name, title, event.side, event.reading, time, where)
        fields |= {"estimate": moments(change.estimate), "began_reading": event.reading - change.readings + 1}
        fields["repeat"] = bool(event.account and event.account.is_repeat) or UNSET
        fields["change"] = change_in_words(event, runner.monitor.fields).rstrip(",")
    else:
        entries = runner.ledger
        alarm, began = entries.alarm_id(event.stream), nanoseconds(entries.began[event.stream])
        fields |= {"id": identify("clear", alarm), "alarm": alarm, "reason": event.reason}
    if event.subgroups:
        fields |= {"subgroup": event.subgroups[1], "began_subgroup": event.subgroups[0] if change else UNSET}
    sizes = None
    if yardstick and event.move:
        sizes = sizes_of(yardstick, event.side, event.move, runner.monitor.fields)
    if seen := event.expectation:
        fields |= {"value": rounded(seen.value), "expected": rounded(seen.expected)}
        fields |= {"suspect": seen.suspect} if seen.suspect and change else {}
    return Signal(
        kind=event.kind,
        side=event.side,
        hard_limit=event.hard or UNSET,
        rule=event.rule.name if event.rule else event.account.statistic if event.account else UNSET,
        rule_text=event.rule.words if event.rule else UNSET,
        reading=event.reading,
        time=timestamp(time),
        began=timestamp(began),
        statistic=rounded(event.statistic),
        limit=rounded(event.limit),
        baseline=moments(event.baseline),
        sizes=sizes.ended() if sizes and not change else sizes,
        source=where,
        summary=summarise(title, event, timestamp(time), runner.monitor.fields),
        **fields,
    )


def announce_closed(
    runner: MonitorRunner, events: list[Event], arrival: int | None, where: Where
) -> list[Signal]:
    """The clears that no reading caused. Each has the time of its stream's last reading."""
    latest = runner.bank.view.time
    times = [nanoseconds(latest[event.stream]) for event in events]
    return [announce(runner, event, time, arrival, where) for event, time in zip(events, times, strict=True)]
