"""One monitor's streams over all the partitions of a worker, as flat arrays."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import BankView
from monitors.findings import Finding
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.findings import why_not_watched
from streams.pipeline.status.survey import Survey, is_over_budget, paging, survey


class Fleet:
    """A *place* is an index into these arrays: the rows of the first runner, then those of the next.

    Each runner comes with its partition's `live_until`. Times are in seconds.
    """

    def __init__(self, runners: Sequence[tuple[MonitorRunner, float]], now: float, hold: float) -> None:
        self.runners = [runner for runner, _ in runners]
        #: Partitions differ in its settings only for the moment in which an edit reaches them.
        self.monitor = self.runners[0].monitor
        self.surveys = surveys = [survey(runner, now, hold) for runner in self.runners]
        self.starts = np.cumsum([0, *(len(each.view) for each in surveys)])
        self.state: Ints = _joined(each.state for each in surveys)
        self.share: Floats = _joined(each.share for each in surveys)
        self.raised: Floats = _joined(each.raised for each in surveys)
        self.budgeted: Floats = _joined(each.budgeted for each in surveys)
        self.paging: Bools = _joined(
            paging(each, now, hold, live_until)
            for each, (_, live_until) in zip(surveys, runners, strict=True)
        )
        self.silent: Bools = _joined(each.silent for each in surveys)
        self.unwatched: Bools = _joined(each.in_state("unwatched") for each in surveys)
        self.over_budget = is_over_budget(surveys)
        self.doubts: dict[str, Bools] = {
            reason: _joined(each.doubts[reason] for each in surveys) for reason in surveys[0].doubts
        }

    def __len__(self) -> int:
        return int(self.starts[-1])

    def stream(self, place: int) -> BankView:
        """One stream as it is now."""
        found, row = self._row_at(place)
        return found.view.copy([row])

    def why_unwatched(self, place: int) -> Finding:
        return why_not_watched(*self._row_at(place))

    def _row_at(self, place: int) -> tuple[Survey, int]:
        index = int(np.searchsorted(self.starts, place, "right")) - 1
        return self.surveys[index], int(place - self.starts[index])

    @cached_property
    def signalled(self) -> Floats:
        """The log's time at each stream's latest signal."""
        return _joined(each.ledger.signalled / 1e6 for each in self.surveys)

    @cached_property
    def arrived(self) -> Floats:
        """The log's time at each stream's latest message."""
        return _joined(np.nan_to_num(each.view.arrived) / 1e6 for each in self.surveys)

    def names(self, places: Ints) -> list[str]:
        """The stream at each of `places`."""
        names = np.empty(len(places), object)
        for runner, inside, rows in self.by_runner(places):
            names[inside] = [stream for stream, _ in runner.stream_index.streams(rows)]
        return list(names)

    def by_runner(self, places: Ints) -> Iterator[tuple[MonitorRunner, Bools, Ints]]:
        """Each runner, which of `places` are in it, and their rows."""
        for runner, start, end in zip(self.runners, self.starts, self.starts[1:], strict=False):
            inside = (start <= places) & (places < end)
            yield runner, inside, places[inside] - start


def _joined(parts: Iterable[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(list(parts))
