"""How many false incidents a fleet really opens, beside what the law of records says.

At a rare budget a history has too few to count. So a second bank is run over it at the lowest limit, where
there are many. Each is raised before the readings behind it are learned. The law is of incidents, so alarms
that an asset raises together count once. Only the later part counts, which is most like what is to come.
"""

import numpy as np

from monitors.auto.limits import LOWEST, excursions
from monitors.detector.detectors import Detectors
from streams.pipeline.flow import Flow
from streams.pipeline.runner import MonitorRunner

#: Under this correction, any budget comes to the lowest limit.
_KEENEST = 1e-12
#: The law itself counts as a history in which so many incidents were forecast, and came.
_TRUST = 1.0
#: So many streams are enough to count on.
_COUNTED = 256
#: The share of a stream's history that is too young to count.
_YOUNG = 0.25
#: Alarms of one asset that are no more than so many readings apart are one incident.
_TOGETHER = 100


class Count:
    """Is fed the same readings as a runner of `auto`."""

    def __init__(self, runner: MonitorRunner) -> None:
        self._own, self._bank = runner.bank, Detectors(runner.bank.blueprint, runner.bank.stored_plans)
        self._bank.correction, self._bank.fit = _KEENEST, runner.bank.fit
        self._opened: list[tuple[int, int]] = []  # the row and the reading of each alarm that was news

    def feed(self, flow: Flow) -> None:
        bank = self._bank
        bank.add(min(len(self._own), _COUNTED) - len(bank))
        bank.pool(self._own.pooled[:_COUNTED])
        bank.sharers = self._own.sharers
        if len(flow := flow.take(np.flatnonzero(flow.streams < _COUNTED))):
            events = bank.update(
                flow.streams, flow.charted, flow.times, sides=flow.sides, vouched=flow.vouched
            )
            self._opened += [(event.stream, event.reading) for event in events if event.is_first]

    def correction(self) -> float:
        """The count over the forecast. Streams that have exact limits do not go by the law."""
        bank, view = self._bank, self._bank.view
        rows = np.arange(len(bank))
        pools = np.append(bank.pooled, rows[len(bank.pooled) :])
        counted = view.charting.copy()
        for row in rows[counted].tolist():
            counted[row] = bank.baseline.describe(bank.model(row)).get("limits") == "learned"
        first = np.maximum(np.maximum(view.started, _YOUNG * view.count), 1)
        # A stream that is in alarm can hardly open another.
        quiet = view.exposure / np.maximum(view.count - view.started, 1)
        laws = np.array([excursions(LOWEST, float(size)) for size in np.bincount(pools)[pools]])
        forecast = (laws * quiet * np.log(np.maximum(view.count / first, 1)))[counted].sum()
        opened, latest = 0, dict[int, int]()
        for row, reading in self._opened:
            if counted[row] and reading >= first[row]:
                opened += abs(reading - latest.get(pools[row], -_TOGETHER - 1)) > _TOGETHER
                latest[pools[row]] = reading
        return float((_TRUST + opened) / (_TRUST + forecast))
