"""A pipeline as bytes. A full snapshot and the changes since then, read in order, give it back.

Both are runs of sections. A section is a little-endian uint32 length and that many bytes of zstd, which
hold one MessagePack struct. This is part of the stored format, whose version the manifest carries.
"""

import struct
from collections.abc import Iterable, Iterator

import cramjam
import msgspec
import numpy as np

from monitors.arrays import Floats
from monitors.bank import Saved
from streams.config.settings import Rules
from streams.pipeline.batch import Tally
from streams.pipeline.designs import StoredPlans, stored_plans
from streams.pipeline.names import pack, unpack
from streams.pipeline.pipeline import Pipeline

_SECTION_BYTES = 4 << 20
_LENGTH = struct.Struct("<I")


class Settings(msgspec.Struct, tag="settings"):
    """Opens a full snapshot."""

    rules: Rules
    plans: dict[str, StoredPlans]


class Clock(msgspec.Struct, tag="clock"):
    now: int
    periods: list[int]


class Streams(msgspec.Struct, tag="streams"):
    """Some streams of one monitor. Cells are little-endian float64 by columns, which compresses best."""

    monitor: str
    name_lengths: bytes
    names: bytes
    width: int
    rows: bytes
    learning: int
    scratch: bytes


_decode = msgspec.msgpack.Decoder(Settings | Clock | Streams).decode


class Snapshots:
    """Takes the snapshots of one pipeline."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._plans = 0

    def take(self, *, full: bool) -> tuple[bool, list[bytes]]:
        """Whether the snapshot is full, as it may need to be even if that was not asked, and its sections."""
        pipeline = self._pipeline
        lanes = pipeline.lanes
        changed = {name: lane.bank.take_changed() for name, lane in lanes.items()}
        plans = sum(len(lane.bank.plans.by_grade) for lane in lanes.values())
        most = 4 * sum(map(len, changed.values())) > 3 * sum(len(lane.bank) for lane in lanes.values())
        full = full or most or pipeline.reshaped or plans != self._plans
        pipeline.reshaped, self._plans = False, plans
        sections = []
        if full:
            sections.append(
                _section(Settings(pipeline.rules, {n: stored_plans(v.bank) for n, v in lanes.items()}))
            )
        sections.append(_section(Clock(pipeline.clock, pipeline.periods)))
        for name, lane in lanes.items():
            bank = lane.bank
            rows = np.arange(len(bank)) if full else changed[name]
            step = max(1, _SECTION_BYTES // (8 * (bank.layout.width + bank.baseline.scratch)))
            for start in range(0, len(rows), step):
                some = rows[start : start + step]
                cells, scratch = bank.save(some)
                stored = (bank.layout.width, _columns(cells), len(scratch), _columns(scratch))
                sections.append(_section(Streams(name, *pack(lane.roster.spans(some)), *stored)))
        return full, sections


def restore(chunks: Iterable[bytes], topic: str, tally: Tally) -> Pipeline:
    """The pipeline in a full snapshot and its changes, cut into `chunks` anywhere."""
    sections = _sections(chunks)
    settings = next(sections)
    if not isinstance(settings, Settings):
        raise ValueError("the snapshot does not begin with its settings")
    pipeline = Pipeline(settings.rules, topic, tally, settings.plans)
    for section in sections:
        if isinstance(section, Clock):
            pipeline.clock, pipeline.periods = section.now, section.periods
        elif isinstance(section, Streams):
            lane = pipeline.lanes[section.monitor]
            names = unpack(section.name_lengths, section.names)
            rows = _lines(section.rows, len(names), section.width)
            lane.load(
                names, Saved(rows, _lines(section.scratch, section.learning, lane.bank.baseline.scratch))
            )
    return pipeline


def _columns(cells: Floats) -> bytes:
    return cells.astype("<f8", copy=False).tobytes(order="F")


def _lines(data: bytes, count: int, width: int) -> Floats:
    return np.frombuffer(data, "<f8").reshape(width, count).T


def _section(content: Settings | Clock | Streams) -> bytes:
    packed = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(content), level=1))
    return _LENGTH.pack(len(packed)) + packed


def _sections(chunks: Iterable[bytes]) -> Iterator[Settings | Clock | Streams]:
    pending = bytearray()
    for chunk in chunks:
        pending += chunk
        while len(pending) >= 4 and len(pending) >= (end := 4 + _LENGTH.unpack_from(pending)[0]):
            yield _decode(cramjam.zstd.decompress(pending[4:end]))
            del pending[:end]
    if pending:
        raise ValueError("the snapshot is cut short")
