"""Keeping apart streams that their format gives one name, such as those of two OPC UA writer groups."""

import logging
from dataclasses import replace
from hashlib import blake2b
from itertools import islice

import numpy as np

from monitors.arrays import Bools
from streams.formats.columns import FULL_NAME, Readings, Spans
from streams.pipeline.state.names import Names

log = logging.getLogger("shiftwatch")

_HASH_BYTES = 8


class Namesakes:
    """The first stream to come keeps the short name, and the others go by their full ones.

    This is decided after repartitioning, where a name has one order, and is stored with the pipeline.
    """

    def __init__(self) -> None:
        #: A hash of each short name, and one of the full name of the stream that has it.
        self._owners: dict[bytes, bytes] = {}
        #: The full names that have been found to own their short ones.
        self._settled: set[str] = set()
        self._saved = 0
        self._told = False

    def __len__(self) -> int:
        return len(self._owners)

    def apart(self, readings: Readings, most: int, leaving: Bools | None = None) -> Readings:
        """`readings` under the names that they are charted by. At most `most` names are remembered.

        `leaving` marks the records that go through the repartition topic, to be named on its far side.
        """
        if (fulls := readings.context.get(FULL_NAME)) is None:
            return readings
        asked = fulls.each(lambda full: isinstance(full, str) and full not in self._settled, np.bool_)
        at = np.flatnonzero(asked if leaving is None else asked & ~leaving[readings.records])
        pairs = Names().ids(readings.streams.take(at)) * len(fulls.values) + fulls.places[at]
        _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
        renamed: dict[int, bytes] = {}
        for pair in np.argsort(firsts).tolist():
            name, full = readings.streams[at[firsts[pair]]] or b"", str(fulls[at[firsts[pair]]])
            short, own = _hash(name), _hash(full.encode())
            if len(self._owners) < most:
                self._owners.setdefault(short, own)
            if self._owners.get(short) == own:
                self._settled.add(full)
            elif short in self._owners:
                if not self._told:
                    log.warning("two writer groups have %r; one is charted as %r", name.decode(), full)
                renamed[pair], self._told = full.encode(), True
        if not renamed:
            return readings
        others, moved = Spans.of(map(renamed.get, range(len(firsts)))), np.isin(which, list(renamed))
        places = np.arange(len(readings))
        places[at[moved]] = len(readings) + which[moved]
        return replace(readings, streams=Spans.joined([readings.streams, others]).take(places))

    def adopt(self, other: "Namesakes") -> None:
        """Go by `other` for the names that are not yet known here."""
        for short, own in other._owners.items():
            self._owners.setdefault(short, own)

    def save(self, *, full: bool) -> bytes:
        """All that is remembered, or what is new since the last time."""
        first, self._saved = 0 if full else self._saved, len(self._owners)
        return b"".join(short + own for short, own in islice(self._owners.items(), first, None))

    def load(self, saved: bytes) -> None:
        hashes = [saved[at : at + _HASH_BYTES] for at in range(0, len(saved), _HASH_BYTES)]
        self._owners.update(zip(hashes[::2], hashes[1::2], strict=True))
        self._saved = len(self._owners)


def _hash(name: bytes) -> bytes:
    return blake2b(name, digest_size=_HASH_BYTES).digest()
