"""The asset of every stream of some runners, as numbers. It only reads them, so it suits another thread."""

from weakref import WeakKeyDictionary

import numpy as np

from monitors.arrays import Ints
from streams.formats.columns import Spans
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.names import Names
from streams.pipeline.state.stream_index import RECIPE_MARK

_AT_ONCE = 1 << 16


class Directory:
    """`names` numbers the assets. Each stream is looked up once."""

    def __init__(self) -> None:
        self.names = Names()
        self._assets: WeakKeyDictionary[MonitorRunner, Ints] = WeakKeyDictionary()

    def of(self, sized: list[tuple[MonitorRunner, int]]) -> list[Ints]:
        """For each runner, the assets of its first so many rows."""
        if len(self.names) > 2 * sum(map(len, self._assets.values())):  # most have expired or moved away
            self.names, self._assets = Names(), WeakKeyDictionary()
        return [self._of(runner, size) for runner, size in sized]

    def number(self, asset: str) -> int:
        return int(self.names.ids(Spans.of([asset.encode(errors="replace")]))[0])

    def _of(self, runner: MonitorRunner, size: int) -> Ints:
        known = self._assets.get(runner, np.zeros(0, np.int64))
        if len(known) < size:
            asset_of, index = runner.assets.reader(), runner.stream_index
            part = b"".join(b"/" + field.encode() for field in runner.monitor.fields[:1])
            found = [known]
            for start in range(len(known), size, _AT_ONCE):
                keys = index.names.texts(index.keys(np.arange(start, min(start + _AT_ONCE, size))))
                assets = (asset_of(key.partition(RECIPE_MARK)[0] + part) for key in keys)
                found.append(self.names.ids(Spans.of(assets)))
            known = self._assets[runner] = np.concatenate(found)
        return known[:size]
