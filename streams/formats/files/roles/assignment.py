"""Which column plays which part: the time, the stream's name, the values."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from os.path import commonprefix

import numpy as np

from monitors.arrays import NO_TIME, Ints
from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.files.cells.kinds import CellKind
from streams.formats.files.cells.timestamps import Timestamps, floats
from streams.formats.files.options import Caution, FileOptions, Note
from streams.formats.files.roles.fleet import FleetFinder, Order
from streams.formats.files.roles.quality import Qualities, Quality, find_qualities
from streams.formats.files.roles.sample import Sample
from streams.formats.files.roles.stream_columns import check_told_apart, stream_columns, value_column
from streams.formats.files.roles.time_columns import (
    bookkeeping,
    counts_rows,
    own_times,
    splits_seconds,
    time_columns,
)
from streams.formats.files.rows import Rows, listed
from streams.formats.messages import Source
from streams.formats.messages.layout import Template, layout_of

#: A stream's name, as literal text and the columns whose cells go between.
Name = tuple[str | int, ...]
#: A column with this many different words, and more words than numbers, is text and not a troubled sensor.
_MANY_WORDS = 20
_NO_QUALITIES = Qualities([], {}, set())


@dataclass(frozen=True)
class ColumnRoles:
    #: The columns that may hold readings, in file order, each with the name of its stream.
    values: dict[int, Name]
    time: tuple[int, ...] = ()
    qualities: Qualities = _NO_QUALITIES
    #: The time column of each value column, where each has its own.
    own_times: dict[int, int] = field(default_factory=dict)
    #: The columns of numbers that only count rows or tell the time again.
    bookkeeping: list[int] = field(default_factory=list)
    #: Whether the values of a row are the parts of one subgroup.
    is_subgroup: bool = False
    #: Watches the rest of a pipe for a second machine.
    fleet: FleetFinder | None = None
    #: The column of each field that the monitors want, if the file has it.
    context: dict[str, int | None] = field(default_factory=dict)
    #: The columns that play no part, though nobody asked for that.
    unused: list[int] = field(default_factory=list)
    #: Whether the parts are those of the config's source.
    by_source: bool = False

    @property
    def stream(self) -> list[int]:
        """The columns that name a row's streams. A wide file has none."""
        return [part for part in next(iter(self.values.values()), ()) if isinstance(part, int)]

    @property
    def parts(self) -> set[int]:
        """The columns that date, name or qualify the values."""
        return {*self.time, *self.own_times.values(), *self.stream, *self.qualities.used}


def find_layout(sample: Sample, options: FileOptions, wanted: Wanted, note: Note) -> ColumnRoles:
    context = {name: sample.find(name) for name in wanted.context}
    if absent := [name for name, index in context.items() if index is None]:
        note(Caution(f"there is no column {listed(absent)}, which a monitor asks for"))
    ignored = {sample.find(name) for name in options.ignore}
    free = [index for index in range(len(sample.names)) if index not in ignored]
    layout = None
    if options.source and not (options.stream_column or options.value_column or options.time_column):
        layout = _by_source(sample, options.source, wanted, free)
    # What a monitor takes as context is no stream, unless one names it or it is all that there is to chart.
    numeric = [at for at in free if sample.kind(at) == CellKind.NUMBER]
    beside = {at for at in context.values() if at is not None}
    beside -= {
        at for at in numeric if any(fnmatchcase(sample.names[at], _last(each)) for each in wanted.streams)
    }
    beside -= set(map(sample.find, options.columns))
    found = layout or _recognised(sample, options, wanted, free, beside)
    if beside.intersection(numeric) and not (found.values.keys() - beside).intersection(numeric):
        beside = beside.difference(numeric)
        found = layout or _recognised(sample, options, wanted, free, beside)
    layout = found
    chosen = _chosen(sample, options, layout, note) - beside
    values = {at: name for at, name in layout.values.items() if at in chosen}
    is_vouched_for = layout.by_source or layout.is_subgroup or wanted.subgroups or options.time_column
    if not (is_vouched_for or any(splits_seconds(sample, at, layout.time) for at in layout.bookkeeping)):
        check_told_apart(sample, layout.time, [*layout.stream, *beside], list(values))
    unused = chosen.intersection(free) - layout.parts - {*layout.bookkeeping, *values}
    if wanted.everything:
        words = {
            at for at in values if sample.kind(at) == CellKind.WORD and not isinstance(values[at][-1], int)
        }
        others = chosen.intersection(free) - layout.parts - layout.qualities.columns - (values.keys() - words)
        context |= {sample.names[at]: at for at in sorted(others - beside) if sample.is_named[at]}
    return replace(layout, values=values, context=context, unused=sorted(unused))


def _last(pattern: str) -> str:
    """What a glob of streams says of their column. Brackets are plain text, and a bare star names nothing."""
    return pattern.rpartition("/")[2].strip("*") and pattern.rpartition("/")[2].replace("[", "[[]")


def _chosen(sample: Sample, options: FileOptions, layout: ColumnRoles, note: Note) -> set[int]:
    """The columns that `--columns` keeps. In a long file, it and `--ignore` may name streams instead."""
    everything = set(range(len(sample.names)))
    if layout.stream or layout.is_subgroup:
        return everything
    if unknown := [name for name in options.ignore if sample.find(name) is None]:
        note(Caution(f"there is no column {listed(unknown)} to ignore"))
    return {sample.need(name, "--columns") for name in options.columns} or everything


def _by_source(sample: Sample, source: Source, wanted: Wanted, free: list[int]) -> ColumnRoles | None:
    """The source's paths as columns, if the file has them all."""
    paths = layout_of(source, wanted)
    fields = {at: path for path in paths.fields if (at := sample.find(path)) is not None}
    value = sample.find(paths.value) if paths.value else None
    time = () if paths.time is None else (sample.find(paths.time),)
    if paths.wide is not None:
        reserved = {sample.find(path) for path in paths.reserved}
        fields = {
            at: sample.names[at]
            for at in _numeric(sample, free)
            if at not in reserved and (sample.is_named[at] or not counts_rows(sample, at))
        }
    values = {at: _filled(sample, paths.labelled, label) for at, label in fields.items()}
    if value is not None:
        values[value] = _filled(sample, paths.plain, "")
    named = {at: name for at, name in sorted(values.items()) if name is not None and at in free}
    says_nothing = paths.wide is not None and not paths.reserved
    if not named or None in values.values() or None in time or says_nothing:
        return None
    quality = sample.find(paths.quality) if paths.quality else None
    found = tuple(at for at in time if at is not None)
    found = found or time_columns(sample, [at for at in free if at not in named])
    qualities = _NO_QUALITIES if quality is None else Qualities([Quality(quality, paths.good)], {}, {quality})
    return ColumnRoles(named, found, qualities, by_source=True)


def _filled(sample: Sample, template: Template, label: str) -> Name | None:
    parts: list[str | int] = []
    for text, path in template:
        part = label if path == "field" else "" if path is None else sample.find(path.removeprefix("."))
        if part is None:
            return None
        parts += [text, part]
    return tuple(part for part in parts if part != "")


def _recognised(
    sample: Sample, options: FileOptions, wanted: Wanted, free: list[int], context: set[int]
) -> ColumnRoles:
    stream = [sample.need(name, "--stream-column") for name in options.stream_column]
    given = _value_columns(sample, options.value_column)
    time = tuple(sample.need(name, "--time-column") for name in options.time_column)
    components = {at: name for name in wanted.components if (at := sample.find(name)) is not None}
    free = [at for at in free if at not in {*stream, *time, *given}]
    paired = {} if time or stream or given else own_times(sample, free)
    time = time or tuple(paired.values())[:1]
    time = time or time_columns(sample, [at for at in free if at not in components])
    free = [at for at in free if at not in time and at not in paired.values()]
    numeric = _numeric(sample, [at for at in free if at not in context])
    asked_for = {*components, *map(sample.find, options.columns)}
    unasked = [at for at in numeric if at not in asked_for and sample.keys[at] != "value"]
    counters = bookkeeping(sample, unasked, time, _order(sample, time, [], options))
    if not given and not any(sample.counts[at][CellKind.NUMBER] for at in numeric if at not in counters):
        counters = []
    numeric = [at for at in numeric if at not in counters]
    value = given[0] if given else value_column(sample, numeric)
    # What a monitor takes as context names the stream too only in a file that is plainly long.
    taken = {value, *components, *(map(sample.find, wanted.context) if value is None else ())}
    labels = [at for at in free if at not in taken and at not in counters]
    fleet = None
    if not stream and not paired:
        stream = stream_columns(sample, labels, time, value)
        labels = [at for at in labels if at not in stream and at not in asked_for]
        fleet = FleetFinder(sample, labels, stream, _order(sample, time, counters, options))
        if (machine := fleet.search()) is not None:
            stream, fleet = [machine, *stream], None
    numeric = [at for at in numeric if at not in stream]
    among = [at for at in labels if at not in stream and at not in context]
    is_long = bool(stream) and value is not None
    qualities = find_qualities(sample, among, numeric + given, options, is_long=is_long)
    numeric = [at for at in numeric if at not in qualities.columns]
    values: dict[int, Name]
    if len(given) > 1:
        name = _shared_start([sample.names[at] for at in given])
        values = dict.fromkeys(sorted(given), (*_key(stream), f"/{name}") if stream else (name,))
    elif stream:
        values = _long_values(sample, stream, value, numeric, components)
    else:
        values = {at: (sample.names[at],) for at in given or numeric}
    return ColumnRoles(values, time, qualities, paired, counters, len(given) > 1, fleet)


def _value_columns(sample: Sample, given: str | None) -> list[int]:
    names = [] if not given else [given] if sample.find(given) is not None else given.split(",")
    return list(dict.fromkeys(sample.need(name, "--value-column") for name in names))


def _order(sample: Sample, time: tuple[int, ...], counters: list[int], options: FileOptions) -> Order:
    """What runs on from row to row of one machine: the time, or else a count."""

    def order(rows: Rows) -> Ints:
        with suppress(UserError):  # the reading proper will say what is wrong
            if time:
                clock = Timestamps(
                    sample.names[time[0]], time, options, sample.table.again, lambda line: None
                )
                return clock.read(rows, str)
        if counters and not time:
            return np.nan_to_num(floats(rows.columns[counters[-1]])).clip(0, 2**62).astype(np.int64)
        return np.full(len(rows), NO_TIME)

    return order


def _shared_start(names: list[str]) -> str:
    """What the parts of a subgroup are called together: `diam` for `diam_1` to `diam_5`."""
    return commonprefix(names).rstrip(" _-.#(") or "value"  # noqa: RUF071 (names, and no paths)


def _key(stream: list[int]) -> Name:
    return tuple(part for at in stream for part in ("/", at))[1:]


def _long_values(
    sample: Sample, stream: list[int], value: int | None, numeric: list[int], components: dict[int, str]
) -> dict[int, Name]:
    """A row's one value is the stream itself. Each of several is the stream `<stream>/<column>`."""
    key = _key(stream)
    likely = [
        at
        for at in numeric
        if sample.counts[at][CellKind.NUMBER] or (sample.is_named[at] and not sample.counts[at])
    ]
    if value is None and len(likely) == 1 and not components:
        value = likely[0]
    labels = {at: sample.names[at] for at in numeric if value is None} | components
    values = {at: (*key, f"/{label}") for at, label in labels.items()}
    if value is not None and value not in components:
        values[value] = key
    return dict(sorted(values.items()))


def _numeric(sample: Sample, among: list[int]) -> list[int]:
    """The columns that hold numbers, or may yet."""

    def is_text(at: int) -> bool:
        words = len(set(sample.cells[at])) - sample.counts[at][CellKind.NUMBER]
        return sample.kind(at) == CellKind.TIME or (sample.kind(at) == CellKind.WORD and words >= _MANY_WORDS)

    return [at for at in among if not is_text(at)]
