"""Which streams of a monitor get series of their own."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from streams.metrics.fleet import Fleet
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.names import hashes_of

#: In a large fleet, other streams are nearest to their limits at every scrape, and each would cost
#: Prometheus a new set of series. So no more than this many at a time push out streams that are shown.
_NEWCOMERS = 5
_SAMPLED = 10
_NONE = np.zeros(0, np.int64)


class Choice(NamedTuple):
    #: The places of each stream that is shown, the most urgent first. Recipes and splits give it several.
    shown: dict[str, list[int]]
    hidden: Bools
    #: The streams whose names hash lowest. Workers that share many streams are likely to share one of these.
    sampled: list[str]


class Chooser:
    """Remembers its last choice, because a stream that lost its series would resolve its alert."""

    def __init__(self) -> None:
        self._shown: WeakKeyDictionary[MonitorRunner, Ints] = WeakKeyDictionary()
        #: For each runner: how many rows were hashed, and the lowest hashes with their streams.
        self._lowest: WeakKeyDictionary[MonitorRunner, tuple[int, list[tuple[int, str]]]] = (
            WeakKeyDictionary()
        )

    def choose(self, fleet: Fleet, cap: int) -> Choice:
        """At most `cap` streams."""
        incumbent = np.zeros(len(fleet), np.bool_)
        for runner, start in zip(fleet.runners, fleet.starts, strict=False):
            incumbent[start + self._shown.get(runner, _NONE)] = True
        shown: dict[str, list[int]] = {}
        hidden = np.ones(len(fleet), np.bool_)
        for name, place in _named(fleet, _by_urgency(fleet, incumbent, cap + 1)):
            if name not in shown and len(shown) == cap:
                break
            if hidden[place]:
                hidden[place] = False
                shown.setdefault(name, []).append(place)
        for runner, _, rows in fleet.by_runner(np.flatnonzero(~hidden)):
            self._shown[runner] = rows
        return Choice(shown, hidden, self._sample(fleet)[:cap])

    def _sample(self, fleet: Fleet) -> list[str]:
        everywhere = set()
        for runner, size in zip(fleet.runners, np.diff(fleet.starts).tolist(), strict=True):
            hashed, lowest = self._lowest.get(runner, (0, []))
            if hashed < size:
                hashes = hashes_of(runner.stream_index.spans(np.arange(hashed, size)))
                new = np.argsort(hashes)[:_SAMPLED]
                names = (stream for stream, _ in runner.stream_index.streams(hashed + new))
                lowest = sorted([*lowest, *zip(hashes[new].tolist(), names, strict=True)])[:_SAMPLED]
                self._lowest[runner] = size, lowest
            everywhere.update(lowest)
        return list(dict.fromkeys(name for _, name in sorted(everywhere)[:_SAMPLED]))


def _named(fleet: Fleet, pieces: Iterator[Ints]) -> Iterator[tuple[str, int]]:
    for places in pieces:
        yield from zip(fleet.names(places), places.tolist(), strict=True)


def _by_urgency(fleet: Fleet, incumbent: Bools, size: int) -> Iterator[Ints]:
    """Every place, some more than once, in pieces of about `size`. Little is sorted until it is needed."""
    for wanted in (fleet.paging, fleet.silent, fleet.unwatched):
        if wanted.any():
            yield np.flatnonzero(wanted & incumbent)
            # The oldest first, so that a worker which restarts makes much the same choice.
            yield from _ascending(wanted & ~incumbent, fleet.signalled, size)
    yield from _ascending(fleet.doubts["over_budget"], -fleet.raised, size)
    quiet, distance = ~(fleet.paging | fleet.silent), -np.nan_to_num(fleet.share)
    contenders = quiet & incumbent
    contenders[next(_ascending(quiet & ~incumbent, distance, _NEWCOMERS), _NONE)] = True
    yield from _ascending(contenders, distance, size)
    yield from _ascending(quiet & ~contenders, distance, size)


def _ascending(wanted: Bools, keys: Floats, size: int) -> Iterator[Ints]:
    """The places that are `wanted`, by key and then by place, in pieces that start at `size` and double."""
    places = np.flatnonzero(wanted)
    while len(places):
        left = keys[places]
        last = min(size, len(places)) - 1
        near = np.flatnonzero(left <= np.partition(left, last)[last])
        piece = near[np.argsort(left[near], kind="stable")[:size]]
        yield places[piece]
        places, size = np.delete(places, piece), 2 * size
