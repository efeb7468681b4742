"""A worker's traces over time: room for new streams at once, and a turn about every second."""

import asyncio
import logging
import time
from collections.abc import Callable

from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.standing import Standings
from streams.traces.buffers import TraceBuffers

log = logging.getLogger("shiftwatch")

#: Seconds between turns: at least the first, and the second times what a turn costs.
_TEND_EVERY, _TEND_REST = 1.0, 50


class Tracing:
    """`runners` gives those of all the worker's partitions. The most urgent in `standings` are traced."""

    def __init__(self, runners: Callable[[], list[MonitorRunner]], standings: Standings) -> None:
        self.buffers = TraceBuffers()
        self._runners, self._standings = runners, standings

    def make_room(self) -> None:
        """Trace new streams from their first readings, as far as there is room."""
        self.buffers.fit(self._runners())

    async def keep(self) -> None:
        """Runs for ever. A fault here must cost no more than the plots."""
        while True:
            try:
                cost = await asyncio.to_thread(self._tend)
            except Exception:
                log.exception("could not keep the readings for plots")
                cost = 1.0
            await asyncio.sleep(max(_TEND_EVERY, _TEND_REST * cost))

    def _tend(self) -> float:
        started = time.thread_time()
        self.buffers.tend(self._standings.of(self._runners()))
        return time.thread_time() - started
