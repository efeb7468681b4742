"""The fleet's table and totals, from lanes or from the tables of several workers."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated

import msgspec
import numpy as np

from streams.config.monitor import Monitor
from streams.pipeline.lane import Lane
from streams.pipeline.status import STATES
from streams.signals import Signal
from streams.web.describe import row_of
from streams.web.standing import Standing, highest
from streams.web.views import Fleet, MonitorView, Row

LATEST_SIGNALS = 30
_DOUBTS = 6


class Query(msgspec.Struct, forbid_unknown_fields=True):
    """Which streams to list."""

    search: Annotated[str, msgspec.Meta(max_length=256)] = ""
    state: str | None = None
    monitor: str | None = None
    limit: Annotated[int, msgspec.Meta(ge=0, le=500)] = 50
    local: bool = False

    def __post_init__(self) -> None:
        if self.state not in (None, *STATES):
            raise ValueError(f"state must be one of {', '.join(STATES)}, not {self.state!r}")


def table(standings: list[tuple[Lane, Standing]], query: Query) -> tuple[int, list[Row]]:
    """How many streams match, and the worst of them."""
    matching, worst, words = 0, [], list(dict.fromkeys(query.search.split()))
    for lane, standing in standings:
        if query.monitor in (None, lane.monitor.name):
            rows = standing.search(words, query.state)
            matching += len(rows)
            worst += [
                (lane, standing, row) for row in rows[highest(standing.urgency[rows], query.limit)].tolist()
            ]
    urgency = np.array([standing.urgency[row] for _, standing, row in worst])
    return matching, _worst_first(row_of(*worst[place]) for place in highest(urgency, query.limit))


def monitor_view(monitor: Monitor, standings: list[Standing], promise: list[str] | None) -> MonitorView:
    """A monitor's totals over its lanes."""
    doubts = [doubt for standing in standings for doubt in standing.doubts]
    if doubtful := sum(int(standing.doubtful.sum()) for standing in standings):
        whose = "one stream puts" if doubtful == 1 else f"{doubtful:,} streams put"
        doubts.insert(0, f"the baseline of {whose} the budget in doubt; each stream's notes say why")
    return MonitorView(
        name=monitor.name,
        chart=monitor.chart,
        severity=monitor.severity,
        promise=promise,
        states=_summed(standing.counts for standing in standings),
        raised=sum(standing.raised for standing in standings),
        budgeted=sum(standing.budgeted for standing in standings),
        doubts=doubts[:_DOUBTS],
    )


def merged(fleets: list[Fleet], limit: int) -> Fleet:
    """One fleet from the parts that the workers hold. The first part is this worker's."""
    monitors: dict[str, list[MonitorView]] = {}
    for monitor in (monitor for fleet in fleets for monitor in fleet.monitors):
        monitors.setdefault(monitor.name, []).append(monitor)
    return msgspec.structs.replace(
        fleets[0],
        workers=[worker for fleet in fleets for worker in fleet.workers],
        monitors=[_merged_monitor(parts) for parts in monitors.values()],
        matching=sum(fleet.matching for fleet in fleets),
        streams=_worst_first(row for fleet in fleets for row in fleet.streams)[:limit],
        signals=_newest_first(signal for fleet in fleets for signal in fleet.signals)[:LATEST_SIGNALS],
    )


def _merged_monitor(parts: list[MonitorView]) -> MonitorView:
    return msgspec.structs.replace(
        parts[0],
        states=_summed(part.states for part in parts),
        raised=sum(part.raised for part in parts),
        budgeted=sum(part.budgeted for part in parts),
        doubts=[doubt for part in parts for doubt in part.doubts][:_DOUBTS],
    )


def _summed(counts: Iterable[dict[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for each in counts:
        total.update(each)
    return {state: total[state] for state in STATES}


def _worst_first(rows: Iterable[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: (-row.urgency, row.stream, row.monitor))


def _newest_first(signals: Iterable[Signal]) -> list[Signal]:
    once = {signal.id: signal for signal in signals}.values()
    return sorted(once, key=lambda signal: (signal.time or "").rstrip("Z"), reverse=True)
