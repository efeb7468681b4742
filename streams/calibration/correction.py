"""How many false incidents a fleet really opens, beside what the law of records says.

At a rare budget a history has too few to count. So a second bank is run over it at the lowest limit, where
there are many. Each is raised before the readings behind it are learned.
"""

import math

import numpy as np

from monitors.auto.limits import LOWEST_PROVEN, excursions
from monitors.detector.detectors import Detectors
from streams.pipeline.flow import Flow
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.alarm_counts import TRUST

#: Under this correction, any budget comes to the lowest limit.
_KEENEST = 1e-12
#: So many streams are enough to count on.
_COUNTED = 256


class Count:
    """Is fed the same readings as a runner of `auto`."""

    def __init__(self, runner: MonitorRunner) -> None:
        self._own, self._bank = runner.bank, Detectors(runner.bank.blueprint, runner.bank.stored_plans)
        self._bank.correction, self._bank.fit = _KEENEST, runner.bank.fit
        self._opened = np.zeros(_COUNTED)

    def feed(self, flow: Flow) -> None:
        bank = self._bank
        bank.add(min(len(self._own), _COUNTED) - len(bank))
        bank.pool(self._own.pooled[:_COUNTED])
        bank.sharers = self._own.sharers
        if len(flow := flow.take(np.flatnonzero(flow.streams < _COUNTED))):
            events = bank.update(
                flow.streams, flow.charted, flow.times, sides=flow.sides, vouched=flow.vouched
            )
            np.add.at(self._opened, [event.stream for event in events if event.is_first], 1)

    def correction(self) -> float:
        """The count over the forecast. Streams that have exact limits do not go by the law."""
        bank, view = self._bank, self._bank.view
        pools, opened, forecast = bank.pooled, 0.0, 0.0
        for row in np.flatnonzero(view.charting).tolist():
            if bank.baseline.describe(bank.model(row)).get("limits") == "learned":
                together = np.count_nonzero(pools == pools[row]) if row < len(pools) else 1
                growth = math.log(max(view.history[row] / max(view.started[row], 1), 1))
                opened += self._opened[row]
                forecast += excursions(LOWEST_PROVEN, float(together)) * growth
        return float((TRUST + opened) / (TRUST + forecast))
