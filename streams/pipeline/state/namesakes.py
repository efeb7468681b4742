"""Keeping apart streams that their format gives one name, such as those of two OPC UA writer groups."""

import logging
from dataclasses import replace
from hashlib import blake2b
from itertools import islice

from monitors.arrays import Bools
from streams.formats.columns import FULL_NAME, Readings, Spans

log = logging.getLogger("shiftwatch")

_HASH_BYTES = 8


class Namesakes:
    """The first stream to come keeps the short name, and the others go by their full ones.

    This is decided after repartitioning, where a name has one order, and is stored with the pipeline.
    """

    def __init__(self) -> None:
        #: A hash of each short name, and one of the full name of the stream that has it.
        self._owners: dict[bytes, bytes] = {}
        self._saved = 0
        self._told = False

    def __len__(self) -> int:
        return len(self._owners)

    def apart(self, readings: Readings, most: int, leaving: Bools | None = None) -> Readings:
        """`readings` under the names that they are charted by. At most `most` names are remembered.

        `leaving` marks the records that go through the repartition topic, to be named on its far side.
        """
        if not any(readings.context.get(FULL_NAME, ())):
            return readings
        names = [readings.streams[index] or b"" for index in range(len(readings))]
        for index, full in enumerate(readings.context[FULL_NAME]):
            if not isinstance(full, str) or (leaving is not None and leaving[readings.records[index]]):
                continue
            short, own = _hash(names[index]), _hash(full.encode())
            if len(self._owners) < most:
                self._owners.setdefault(short, own)
            if self._owners.get(short, own) != own:
                if not self._told:
                    log.warning(
                        "two writer groups have %r; one is charted as %r", names[index].decode(), full
                    )
                names[index], self._told = full.encode(), True
        return replace(readings, streams=Spans.of(names))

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
