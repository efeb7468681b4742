"""The worker's look at its own streams: is the budget being kept, and is any stream split?"""

import logging
import time
from collections.abc import Collection

import numpy as np

from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.names import hashes_of
from streams.pipeline.status.review import doubts
from streams.pipeline.status.survey import survey
from streams.worker.partition import Partition

log = logging.getLogger("shiftwatch")


class Audit:
    """Warns once of each finding, and again if it goes away and comes back."""

    def __init__(self) -> None:
        #: By monitor: streams that have a chart on more than one of this worker's partitions.
        self.split: dict[str, int] = {}
        self._told: set[tuple[str, ...]] = set()

    def look(self, partitions: Collection[Partition]) -> None:
        """This only reads, and blocks."""
        findings: dict[tuple[str, ...], str] = {}
        by_monitor: dict[str, list[MonitorRunner]] = {}
        for partition in partitions:
            for name, runner in list(partition.pipeline.runners.items()):
                by_monitor.setdefault(name, []).append(runner)
                for kind, doubt in doubts(runner, survey(runner, time.time())).items():
                    findings[name, kind, partition.name] = f"on {partition.name}, {doubt}"
        split = {}
        for name, runners in by_monitor.items():
            split[name], example = _split(runners)
            if split[name]:
                findings[name, "split"] = (
                    f"{split[name]:,} streams, such as {example!r}, arrive on more than one partition, "
                    "so each has several charts; key the messages by stream, or set repartition = true"
                )
        for key in findings.keys() - self._told:
            log.warning(f"monitor {key[0]!r}: {findings[key]}")
        self.split, self._told = split, set(findings)


def _split(runners: list[MonitorRunner]) -> tuple[int, str]:
    hashes = [hashes_of(runner.stream_index.spans(np.arange(len(runner.bank)))) for runner in runners]
    ordered = np.sort(np.concatenate(hashes))
    repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    for runner, own in zip(runners, hashes, strict=True):
        if len(rows := np.flatnonzero(np.isin(own, repeated[:1]))):
            return len(repeated), runner.stream_index.streams(rows)[0][0]
    return 0, ""
