"""The worker's look at its own streams: is the budget being kept, and is any stream split?"""

import logging
import time
from collections.abc import Collection

import numpy as np

from monitors.findings import Finding, warning
from streams.incidents.service.store import IncidentStore
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.names import hashes_of
from streams.pipeline.status.findings import about, of_monitor
from streams.pipeline.status.forecast import combined, forecast_of
from streams.pipeline.status.survey import survey
from streams.views.audit import finding_of
from streams.views.wording import say
from streams.worker.partition import Partition

log = logging.getLogger("shiftwatch")


class Audit:
    """Warns once of each finding, and again if it goes away and comes back."""

    def __init__(self) -> None:
        #: By monitor: the streams that have a chart on more than one of this worker's partitions.
        self.split: dict[str, Finding] = {}
        self._told: set[tuple[object, ...]] = set()

    def look(self, partitions: Collection[Partition], store: IncidentStore) -> None:
        """This only reads, and blocks."""
        by_monitor: dict[str, list[MonitorRunner]] = {}
        for partition in partitions:
            for name, runner in list(partition.pipeline.runners.items()):
                by_monitor.setdefault(name, []).append(runner)
        self.split = {name: found for name, runners in by_monitor.items() if (found := _split(runners))}
        findings = list(self.split.items())
        findings += [(name, finding_of(each)) for name, each in store.audits().items() if each.is_over]
        for name, runners in by_monitor.items():
            findings += [(name, each) for each in of_monitor([survey(one, time.time()) for one in runners])]
            if (forecast := combined(map(forecast_of, runners))) and forecast.finding.severity == "warning":
                findings.append((name, forecast.finding))
        told = {
            (name, each.code, each.figures.get("input"), each.figures.get("trouble")): say(each)
            for name, each in findings
        }
        for key in told.keys() - self._told:
            log.warning(f"monitor {key[0]!r}: {told[key]}")
        self._told = set(told)


def _split(runners: list[MonitorRunner]) -> Finding | None:
    hashes = [hashes_of(runner.stream_index.spans(np.arange(len(runner.bank)))) for runner in runners]
    ordered = np.sort(np.concatenate(hashes))
    repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    for runner, own in zip(runners, hashes, strict=True):
        if len(rows := np.flatnonzero(np.isin(own, repeated[:1]))):
            return about(warning("split"), [runner.stream_index.streams(rows)[0][0]], len(repeated))
    return None
