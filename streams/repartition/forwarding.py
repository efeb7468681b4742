"""Which of a source partition's readings go through the repartition topic, and to which of its partitions."""

from collections import defaultdict

import numpy as np

from monitors.arrays import Bools, Ints
from streams.config.resolved import Route
from streams.formats.columns import Records, Spans
from streams.pipeline.batch import Batch
from streams.pipeline.intake import Intake
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.stages.vectors import split
from streams.pipeline.state.names import hashes_of
from streams.repartition.packing import RECORD_FORMAT, Packer
from streams.repartition.progress import SourceProgress


class Forwarding:
    """For one run of records. Give it to `Pipeline.feed`, and then send `parcels`."""

    def __init__(
        self,
        pipeline: Pipeline,
        origin: tuple[str, int, str],
        records: Records,
        *,
        everything: bool,
        partitions: int,
        progress: SourceProgress,
    ) -> None:
        #: Records for each partition, in order.
        self.parcels: dict[int, list[bytes]] = defaultdict(list)
        self._pipeline, self._origin, self._records = pipeline, origin, records
        self._partitions, self._progress = partitions, progress
        #: The records that leave whatever the route.
        self.loose = (records.keys.start < 0) | (records.keys.end == records.keys.start) | everything

    def __call__(self, batch: Batch, intake: Intake) -> dict[Route, Bools]:
        """Pack the readings that leave, and say which they are for each route that has any."""
        routes: dict[Route, list[MonitorRunner]] = defaultdict(list)
        for runner in self._pipeline.runners.values():
            routes[runner.resolved.route].append(runner)
        away = {
            route: leaving
            for route, runners in routes.items()
            if (leaving := self._leaving(route, runners[0], intake)).any()
        }
        merged = [route for route in away if route.by == "asset"]
        before = self._progress.mark()
        if any(route.by == "asset" for route in routes):
            self._progress.advance(intake.times, forwarded=bool(merged))
        packer = Packer(self._origin, self._records, batch.readings) if away else None
        for route, leaving in away.items():
            assert packer
            if route.by == "stream":
                targets, pick, guests, marks = (
                    self._by_stream(route, batch.readings.streams),
                    leaving,
                    None,
                    None,
                )
            else:
                # A mark speaks for every route, so only the last record to a partition may have the new one.
                marks = (before, self._progress.mark() if route == merged[-1] else before)
                targets, pick, guests = self._by_asset(routes[route], intake, leaving)
            # While there is one route, a worker of the last release can still read these during a rollout.
            version = 1 if len(routes) == 1 and route.by == "stream" else RECORD_FORMAT
            for target in range(self._partitions):
                home = pick & (targets == target)
                if len(at := np.flatnonzero(home if guests is None else home | guests)):
                    self.parcels[target] += packer.pack(
                        at, route, version, None if guests is None else ~home, marks
                    )
        return away

    def _leaving(self, route: Route, runner: MonitorRunner, intake: Intake) -> Bools:
        loose: Bools = self.loose[intake.records] | (route.gathers == "always")
        if route.gathers != "unless_keyed" or loose.all():
            return loose
        keys = self._records.keys
        keys = Spans(keys.data, np.maximum(keys.start, 0), np.where(keys.start < 0, 0, keys.end))
        homes = runner.home(intake.keys)
        # A stream that is its own asset has its drivers elsewhere.
        strays: Bools = (hashes_of(keys)[intake.records] != _hashes(self._pipeline, homes)) | (
            homes == intake.keys
        )
        return loose | strays

    def _by_stream(self, route: Route, streams: Spans) -> Ints:
        if route.components:
            streams = Spans.of(_owner(streams[i] or b"", route.components) for i in range(len(streams)))
        return hashes_of(streams) % self._partitions

    def _by_asset(
        self, runners: list[MonitorRunner], intake: Intake, leaving: Bools
    ) -> tuple[Ints, Bools, Bools | None]:
        """Each reading's partition, whether it is needed there, and whether it is needed on every other."""
        needed, shared = np.zeros(len(intake), np.bool_), np.zeros(len(intake), np.bool_)
        for runner in runners:
            needed |= runner.needs(intake.keys)
            if runner.join:
                shared |= runner.join.shared(intake.keys)
        targets = _hashes(self._pipeline, runners[0].home(intake.keys)) % self._partitions
        return targets, needed & leaving, shared & leaving if shared.any() else None


def _owner(name: bytes, components: tuple[str, ...]) -> bytes:
    return b"" if name.decode() in components else split(name, components)[0]


def _hashes(pipeline: Pipeline, keys: Ints) -> Ints:
    return hashes_of(pipeline.names.spans(keys))
