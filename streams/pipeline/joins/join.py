"""A runner's join: it holds readings until their asset's others are in, and lets each meet those it needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from streams.config.monitor import Monitor
from streams.pipeline.assets import Assets, Derived
from streams.pipeline.flow import Flow
from streams.pipeline.joins import latest, moments
from streams.pipeline.joins.held import Held
from streams.pipeline.joins.latest import Latest
from streams.pipeline.joins.moments import MomentOrder
from streams.pipeline.joins.watermarks import Watermarks
from streams.pipeline.state.register import Register


class Join:
    """`homes` says what keeps each stream with others, and `register(purpose, width)` makes stored cells."""

    def __init__(
        self,
        monitor: Monitor,
        assets: Assets,
        homes: Callable[[Flow], Ints],
        register: Callable[[str, int], Register],
    ) -> None:
        self.held = Held(assets.names)
        self._homes = homes
        self._monitor, self._assets, self._register = monitor, assets, register
        self._named = [name.encode() for name in monitor.joined]
        self._driver = Derived(assets.names, self._filed)
        self._shared = Derived(assets.names, self._whole)
        self._moments = MomentOrder(self.held)
        self._followed: dict[str, Latest] = {}

    def follow(
        self, purpose: str, name: str, meaning: Callable[[Floats], Floats] = lambda values: values
    ) -> None:
        """From now on, fill `Flow.met[purpose]` from the streams that answer to `name`."""
        self._followed[purpose] = Latest(name, self._assets, self._register(purpose, latest.WIDTH), meaning)

    def drivers(self, keys: Ints) -> Bools:
        """Which streams the monitor's own may need to meet."""
        return np.ones(len(keys), np.bool_) if self._monitor.joins_all else self._driver(keys) >= 0

    def shared(self, keys: Ints) -> Bools:
        """Which streams are named whole, so that any asset may meet them."""
        return self._shared(keys) >= 0

    def admit(self, new: Flow, places: Ints, marks: Watermarks | None, *, flush: bool = False) -> Flow:
        """The readings that may go, now that `new` have come from these `places` of a batch.

        `marks` are given on a partition of the repartition topic.
        """
        before = len(self.held)
        self.held.add(new, marks.sent if marks else 0)
        if marks:
            self._homes(new)  # which notes the peers of new streams
            free = marks.release(self.held, flush=flush)
        else:
            readings = self.held.together()
            free = self._moments.release(readings, self._homes(readings), self._needs(readings), flush=flush)
            assert free.triggers is not None
            free = replace(free, triggers=np.append(0, places)[np.maximum(free.triggers - before + 1, 0)])
        return replace(free, met={purpose: each.meet(free) for purpose, each in self._followed.items()})

    def _needs(self, readings: Flow) -> Ints:
        own = moments.NEEDS_A_SIBLING if self._monitor.needs_siblings else moments.NEEDS_NOTHING
        needs = np.full(len(readings), moments.NEEDS_OTHERS if self._monitor.peers else own)
        for name in self._monitor.looked_up:
            needs[readings.context[name].absent] = moments.NEEDS_OTHERS
        if self._named:
            needs[self.shared(readings.keys)] = moments.SHARED
        return needs

    def _whole(self, key: int, stream: bytes) -> bytes | None:
        """The bare names of a file are one asset, and so meet as its streams do."""
        return stream if stream in self._named and self._assets.name_of(key, stream) else None

    def _filed(self, key: int, stream: bytes) -> bytes | None:
        return next(filter(None, (self._assets.filed_as(key, stream, name) for name in self._named)), None)
