"""Which of a source partition's readings are charted where they are, and which must go to another."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Ints
from streams.config.resolved import Route
from streams.formats.columns import Readings, Spans
from streams.pipeline.batch import Batch
from streams.pipeline.flow import Flow
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.stages.vectors import split
from streams.pipeline.state.names import hashes_of


class Remote(NamedTuple):
    """Readings for the monitors of one route, elsewhere. Each array has an entry for each of `readings`."""

    route: Route
    readings: Readings
    #: Its stream's number in the sender's `Names`.
    keys: Ints
    #: A hash of the stream or asset that it is to be with, which picks its partition.
    homes: Ints
    #: Whether it is needed on that partition, and whether it is needed on every other too.
    needed: Bools
    shared: Bools | None = None


class Routed(NamedTuple):
    #: The readings that stay, for each route that loses any.
    local: dict[Route, Bools]
    remote: list[Remote]


def loose_records(batch: Batch, *, everything: bool) -> Bools | None:
    """The records that leave whatever the route, since no key holds them to a partition."""
    keys = batch.record_keys
    return None if keys is None else (keys.start < 0) | (keys.end == keys.start) | everything


def route(batch: Batch, flow: Flow, loose: Bools | None, runners: Iterable[MonitorRunner]) -> Routed:
    """`flow` has the readings of `batch`. Those of a file or of the repartition topic all stay."""
    routed = Routed({}, [])
    if batch.record_keys is None or loose is None:
        return routed
    by_route: dict[Route, list[MonitorRunner]] = defaultdict(list)
    for runner in runners:
        by_route[runner.resolved.route].append(runner)
    for way, own in by_route.items():
        if way.gathers == "never" and not loose.any():
            continue
        leaving: Bools = loose.take(flow.records) | (way.gathers == "always")
        if way.gathers == "unless_keyed" and not leaving.all():
            leaving |= _strays(batch.record_keys, flow, own[0])
        if leaving.any():
            routed.local[way] = ~leaving
            routed.remote.append(
                Remote(way, batch.readings, flow.keys, _stream_hashes(own[0], flow.keys), leaving)
                if way.by == "stream"
                else _by_asset(batch.readings, flow, leaving, own)
            )
    return routed


def reading_keys(runner: MonitorRunner, rows: Ints) -> Ints:
    """For each of a runner's streams, the key that its readings have. A vector's is that of a component."""
    names, fields = [stream for stream, _ in runner.stream_index.streams(rows)], runner.monitor.fields
    if fields:
        names = [fields[0] if name == "+".join(fields) else f"{name}/{fields[0]}" for name in names]
    return runner.assets.names.ids(Spans.of(name.encode() for name in names))


def homes_of(runner: MonitorRunner, rows: Ints) -> Ints:
    """As `Remote.homes`, for the readings of some of a runner's streams."""
    keys = reading_keys(runner, rows)
    if runner.resolved.route.by == "stream":
        return _stream_hashes(runner, keys)
    return runner.assets.names.hashes(
        runner.peer_groups.known(keys) if runner.peer_groups else runner.home(keys)
    )


def _strays(keys: Spans, flow: Flow, runner: MonitorRunner) -> Bools:
    """Readings whose key is not their asset. A stream that is its own asset has its drivers elsewhere."""
    if keys.start.min() < 0:
        keys = Spans(keys.data, np.maximum(keys.start, 0), np.where(keys.start < 0, 0, keys.end))
    homes = runner.home(flow.keys)
    strays: Bools = hashes_of(keys).take(flow.records) != runner.assets.names.hashes(homes)
    strays |= homes == flow.keys
    return strays


def _stream_hashes(runner: MonitorRunner, keys: Ints) -> Ints:
    names, components = runner.assets.names, runner.resolved.route.components
    if not components:
        return names.hashes(keys)
    distinct, which = np.unique(keys, return_inverse=True)
    return hashes_of(Spans.of(_owner(name, components) for name in names.texts(distinct)))[which]


def _by_asset(readings: Readings, flow: Flow, leaving: Bools, runners: list[MonitorRunner]) -> Remote:
    needed, shared, first = np.zeros(len(flow), np.bool_), np.zeros(len(flow), np.bool_), runners[0]
    for runner in runners:
        needed |= runner.needs(flow.keys)
        if runner.join and runner.monitor.joined:
            shared |= runner.join.shared(flow.keys)
    homes, copied = first.assets.names.hashes(first.homes(flow)), shared & leaving if shared.any() else None
    return Remote(first.resolved.route, readings, flow.keys, homes, needed & leaving, copied)


def _owner(name: bytes, components: tuple[str, ...]) -> bytes:
    return b"" if name.decode() in components else split(name, components)[0]
