"""A pipeline as bytes. A full snapshot and the changes since then, read in order, give it back.

Both are runs of sections. A section is a little-endian uint32 length and that many bytes of zstd, which
hold one MessagePack struct. This is part of the stored format, whose version the manifest carries.
"""

import logging
import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import cramjam
import msgspec
import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats
from monitors.bank import Saved
from monitors.bank.schema import Blocks, body_blocks
from monitors.detector.calibration import digest, is_reference, reference
from monitors.detector.detectors import StoredPlans
from monitors.detector.table import with_defaults
from streams.config.resolved import ResolvedMonitors
from streams.config.settings import Rules
from streams.formats.columns import Spans
from streams.migrate import upgrade
from streams.migrate.version import FORMAT
from streams.pipeline.batch import Tally
from streams.pipeline.joins.held import StoredReadings
from streams.pipeline.joins.watermarks import Watermarks
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.stages.explaining import StoredRelations
from streams.pipeline.state.alarm_counts import AlarmCounts
from streams.pipeline.state.log_clock import LogClock
from streams.pipeline.state.names import pack, unpack
from streams.pipeline.state.parcels import Parcel, Piece
from streams.pipeline.state.register import Entries, Register

log = logging.getLogger("shiftwatch")

_SECTION_BYTES = 16 << 20
_LENGTH = struct.Struct("<I")


class Settings(msgspec.Struct, tag="settings"):
    """Opens a full snapshot."""

    rules: Rules
    plans: dict[str, StoredPlans]
    resolved: ResolvedMonitors = msgspec.field(name="pins")


class LogTime(msgspec.Struct, tag="clock"):
    now: int
    periods: list[int]
    marks: Watermarks = msgspec.field(default_factory=Watermarks)
    leap: list[int] = []


class Streams(msgspec.Struct, tag="blocks"):
    """Some streams of one monitor. Cells are little-endian float64, and lengths int64."""

    monitor: str
    name_lengths: bytes
    names: bytes
    blocks: Blocks
    #: By columns, which compresses best.
    rows: bytes
    scratch: bytes
    scratch_lengths: bytes

    @classmethod
    def of(cls, monitor: str, names: Spans, saved: Saved) -> "Streams":
        cells = (each.astype("<f8", copy=False).tobytes(order="F") for each in (saved.rows, saved.scratch))
        lengths = saved.lengths.astype("<i8").tobytes()
        return cls(monitor, *pack(names), saved.blocks, next(cells), next(cells), lengths)

    def saved(self, count: int) -> Saved:
        rows = _lines(self.rows, count, sum(self.blocks.values()))
        scratch, lengths = np.frombuffer(self.scratch, "<f8"), np.frombuffer(self.scratch_lengths, "<i8")
        return Saved(self.blocks, rows, scratch, lengths)


class Remembered(msgspec.Struct, tag="register"):
    """Some entries of one of a monitor's registers, or of the pipeline's own."""

    monitor: str | None
    purpose: str
    keys: tuple[bytes, bytes]
    width: int
    cells: bytes
    labels: tuple[bytes, bytes]

    def entries(self) -> Entries:
        keys = unpack(*self.keys)
        return Entries(keys, _lines(self.cells, len(keys), self.width), unpack(*self.labels))


class Pending(msgspec.Struct, tag="held"):
    """All the readings that a monitor's join holds."""

    monitor: str
    readings: StoredReadings | None


class NameOwners(msgspec.Struct, tag="namesakes"):
    """As `Namesakes.save` gives them."""

    hashes: bytes


class Scores(msgspec.Struct, tag="scores"):
    """Between full snapshots it has only the days and the lessons that are new."""

    cards: dict[str, AlarmCounts]
    lessons: dict[str, bytes]


Section = NameOwners | Settings | LogTime | Streams | Remembered | Pending | StoredRelations | Scores
_decode = msgspec.msgpack.Decoder(Section | Parcel | Piece).decode


class Snapshots:
    """Takes the snapshots of one pipeline. Unless `with_files`, they name calibrations by their digests."""

    def __init__(self, pipeline: Pipeline, *, with_files: bool = True) -> None:
        self._pipeline, self._with_files = pipeline, with_files
        self._plans = 0
        self._counts: dict[str, AlarmCounts] = {}

    def take(self, *, full: bool) -> tuple[bool, list[bytes]]:
        """Whether the snapshot is full, as it may need to be even if that was not asked, and its sections."""
        full, sections = self.copy(full=full)
        return full, list(sections)

    def copy(self, *, full: bool) -> tuple[bool, Iterator[bytes]]:
        """The same, but the sections are compressed as they are asked for, while the pipeline goes on."""
        pipeline = self._pipeline
        runners = pipeline.runners
        changed = {name: runner.bank.take_changed() for name, runner in runners.items()}
        plans = sum(len(runner.bank.plans.by_grade) for runner in runners.values())
        most = 4 * sum(map(len, changed.values())) > 3 * sum(len(runner.bank) for runner in runners.values())
        rewritten = any(stage.reshaped for runner in runners.values() for stage in runner.stages)
        full = full or most or rewritten or pipeline.reshaped or plans != self._plans
        pipeline.reshaped, self._plans = False, plans
        sections: deque[Callable[[], bytes]] = deque()
        if full:
            rules = pipeline.rules
            if not self._with_files:
                rules = replace(rules, files={name: reference(text) for name, text in rules.files.items()})
            designs = {name: runner.bank.stored_plans for name, runner in runners.items()}
            sections.append(_section(Settings(rules, designs, pipeline.resolved)))
            sections += [*map(_section, pipeline.shelf), *map(_section, pipeline.inbox)]
        clock = pipeline.log_clock
        sections.append(_section(LogTime(clock.now, clock.periods, pipeline.marks, clock.leap)))
        sections.append(_section(self._scores(full=full)))
        sections += map(_section, _remembered(None, {"assets": pipeline.assets.named}, full=full))
        if owners := pipeline.namesakes.save(full=full):
            sections.append(_section(NameOwners(owners)))
        for name, runner in runners.items():
            bank = runner.bank
            sections += map(_section, _remembered(name, runner.registers, full=full))
            for stage in runner.stages:
                sections += (partial(msgspec.msgpack.encode, each) for each in stage.save(full=full))
            if runner.join:
                sections.append(_section(Pending(name, runner.join.held.save())))
            rows = np.arange(len(bank)) if full else changed[name]
            step = max(1, _SECTION_BYTES // (8 * (bank.layout.width + bank.baseline.scratch)))
            for start in range(0, len(rows), step):
                some = rows[start : start + step]
                sections.append(partial(_streams, name, runner.stream_index.spans(some), bank.save(some)))
        return full, (_compressed(sections.popleft()()) for _ in range(len(sections)))

    def _scores(self, *, full: bool) -> Scores:
        counts, saved = self._pipeline.alarm_counts, {} if full else self._counts
        cards = {name: each.since(saved.get(name, AlarmCounts())) for name, each in counts.items()}
        self._counts = {name: each.since(AlarmCounts()) for name, each in counts.items()}
        return Scores(cards, self._pipeline.lessons.save(full=full))


def restore(
    chunks: Iterable[bytes], topic: str, tally: Tally, version: int = FORMAT, configs: Sequence[Rules] = ()
) -> Pipeline:
    """The pipeline in a snapshot and its changes of format `version`, cut into `chunks` anywhere.

    `configs` have the calibrations that it only names.
    """
    stored: Iterator[bytes] = _inflated(chunks)
    if version < FORMAT:
        old = map(msgspec.msgpack.Decoder(dict).decode, stored)
        new = upgrade.sections(old, version, lambda name: body_blocks(pipeline.runners[name].bank.layout))
        stored = map(msgspec.msgpack.encode, new)
    sections = map(_decode, stored)
    settings = next(sections)
    if not isinstance(settings, Settings):
        raise ValueError("the snapshot does not begin with its settings")
    files = {name: _file(name, text, configs) for name, text in settings.rules.files.items()}
    pipeline = Pipeline(replace(settings.rules, files=files), topic, tally, settings.resolved, settings.plans)
    cards: dict[str, AlarmCounts] = {}
    for section in sections:
        if isinstance(section, Scores):
            cards = {name: card.after(cards.get(name, card)) for name, card in section.cards.items()}
            for signal, lesson in section.lessons.items():
                pipeline.lessons.add(signal, lesson, settings.rules.limits.streams_per_partition)
        elif isinstance(section, LogTime):
            pipeline.log_clock = LogClock(section.now, section.periods, section.leap)
            pipeline.marks = section.marks
        elif isinstance(section, Parcel):
            pipeline.shelf.append(section)
        elif isinstance(section, Piece):
            pipeline.inbox.append(section)
        elif isinstance(section, NameOwners):
            pipeline.namesakes.load(section.hashes)
        elif isinstance(section, Remembered):
            owner = section.monitor and pipeline.runners[section.monitor]
            (owner.registers[section.purpose] if owner else pipeline.assets.named).load(section.entries())
        elif isinstance(section, Pending) and (join := pipeline.runners[section.monitor].join):
            join.held.load(section.readings, settings.rules.wanted.context)
        elif isinstance(section, StoredRelations):
            for stage in pipeline.runners[section.monitor].stages:
                stage.load(section)
        elif isinstance(section, Streams):
            runner = pipeline.runners[section.monitor]
            names = unpack(section.name_lengths, section.names)
            runner.load(names, section.saved(len(names)))
    for name, runner in pipeline.runners.items():  # where no counts are stored, its streams have their own
        view = runner.bank.view
        so_far = AlarmCounts(int(view.alarms.sum()), float(view.budgeted.sum()))
        pipeline.alarm_counts[name] = cards.get(name, so_far)
        runner.take_counts(pipeline.alarm_counts[name])
    return pipeline


def _file(name: str, text: str, configs: Sequence[Rules]) -> str:
    known = (each for rules in reversed(configs) for each in rules.files.values())
    found = next((each for each in known if reference(each) == text), text) if is_reference(text) else text
    if configs and is_reference(found):
        log.warning(
            f"the calibration {name} ({digest(text)}) is gone from the control topic. Streams keep their "
            "models, but those that have yet to be heard will learn afresh"
        )
    return found


def _remembered(
    monitor: str | None, registers: Mapping[str, Register], *, full: bool
) -> Iterator[Remembered]:
    for purpose, register in registers.items():
        changed = register.take_changed()
        if len(rows := np.arange(len(register)) if full else changed):
            keys, cells, labels = register.save(rows)
            columns = cells.astype("<f8").tobytes(order="F")
            yield Remembered(monitor, purpose, pack(keys), cells.shape[1], columns, pack(labels))


def _lines(data: bytes, count: int, width: int) -> Floats:
    return np.frombuffer(data, "<f8").reshape(width, count).T


def _section(content: Section | Parcel | Piece) -> Callable[[], bytes]:
    """It is encoded at once, since the pipeline may go on to change it."""
    encoded = msgspec.msgpack.encode(with_defaults(content) if isinstance(content, Settings) else content)
    return lambda: encoded


def _streams(monitor: str, names: Spans, saved: Saved) -> bytes:
    return msgspec.msgpack.encode(Streams.of(monitor, names, saved))


def _compressed(section: bytes) -> bytes:
    packed = bytes(cramjam.zstd.compress(section, level=1))
    return _LENGTH.pack(len(packed)) + packed


def _inflated(chunks: Iterable[bytes]) -> Iterator[bytes]:
    pending = bytearray()
    for chunk in chunks:
        pending += chunk
        while len(pending) >= 4 and len(pending) >= (end := 4 + _LENGTH.unpack_from(pending)[0]):
            yield bytes(cramjam.zstd.decompress(pending[4:end]))
            del pending[:end]
    if pending:
        raise ValueError("the snapshot is cut short")
