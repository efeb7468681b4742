"""Repeats: alarms that go only where an earlier alarm of their stream went, as their signals say."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from monitors.charts.base import Side
from streams.incidents.record import Alarm, ChartKey


def originals(alarms: Iterable[Alarm]) -> dict[str, str]:
    """By id, the alarm that each repeat goes with: its chart's latest, on the same side if there is one.

    The alarms are in order. A repeat that none of its chart comes before is left out.
    """
    latest: dict[tuple[ChartKey, Side | None], tuple[float, str]] = {}
    found = {}
    for alarm in alarms:
        chart = alarm.chart
        if alarm.repeat and (before := latest.get((chart, alarm.side)) or latest.get((chart, None))):
            found[alarm.id] = before[1]
        for side, raised in alarm.sides.items():
            for key in ((chart, side), (chart, None)):
                if raised >= latest.get(key, (-math.inf,))[0]:
                    latest[key] = raised, alarm.id
    return found


def returns_in(own: list[Alarm]) -> int:
    """How often one chart's alarms, which are in order, came back. To replace an open alarm is no return."""
    between = sum(
        alarm.repeat and not (before.clear_reason == "superseded" and before.clear_reading == alarm.reading)
        for before, alarm in pairwise(own)
    )
    return between + sum(alarm.returns for alarm in own)


def returns_by_chart(alarms: Iterable[Alarm]) -> Iterator[int]:
    by_chart: dict[ChartKey, list[Alarm]] = defaultdict(list)
    for alarm in alarms:
        by_chart[alarm.chart].append(alarm)
    return map(returns_in, by_chart.values())
