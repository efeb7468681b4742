"""Which column plays which part: the time, the stream's name, the values."""

from dataclasses import dataclass, field, replace

import pyarrow.compute as pc

from streams.formats.columns import Wanted
from streams.formats.files import names
from streams.formats.files.cells import Kind
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import texts
from streams.formats.files.sample import Sample, listed
from streams.formats.files.time_columns import time_columns
from streams.formats.messages import Source
from streams.formats.messages.layout import Template, layout_of
from streams.formats.messages.values import is_good

#: A stream's name, as literal text and the columns whose cells go between.
Name = tuple[str | int, ...]
#: A column with this many different words, and more words than numbers, is text and not a troubled sensor.
_MANY_WORDS = 20


@dataclass(frozen=True)
class Layout:
    #: The columns that may hold readings, in file order, each with the name of its stream.
    values: dict[int, Name]
    time: tuple[int, ...] = ()
    quality: int | None = None
    good: tuple[str | int | bool, ...] = ()
    #: The column of each field that the monitors want, if the file has it.
    context: dict[str, int | None] = field(default_factory=dict)
    #: Whether the parts are those of the config's source.
    by_source: bool = False

    @property
    def stream(self) -> list[int]:
        """The columns that name a row's streams. A wide file has none."""
        return [part for part in next(iter(self.values.values()), ()) if isinstance(part, int)]


def find_layout(sample: Sample, options: FileOptions, wanted: Wanted, note: Note) -> Layout:
    context = {name: sample.find(name) for name in wanted.context}
    if absent := [name for name, index in context.items() if index is None]:
        note(f"there is no column {listed(absent)}, which a monitor asks for")
    ignored = {sample.find(name) for name in options.ignore}
    free = [index for index in range(len(sample.names)) if index not in ignored]
    layout = None
    if options.source and not (options.stream_column or options.value_column or options.time_column):
        layout = _by_source(sample, options.source, wanted, free)
    layout = layout or _recognised(sample, options, wanted, free, set(context.values()))
    chosen = _chosen(sample, options, layout, note)
    values = {at: name for at, name in layout.values.items() if at in chosen and at not in context.values()}
    layout = replace(layout, values=values, context=context)
    used = {*layout.time, *layout.stream, layout.quality, *values, *context.values()}
    if unused := [at for at in free if at in chosen and at not in used and sample.counts[at]]:
        note(f"left out: {listed(sample.names[at] for at in unused)}")
    return layout


def _chosen(sample: Sample, options: FileOptions, layout: Layout, note: Note) -> set[int]:
    """The columns that `--columns` keeps. In a long file, it and `--ignore` may name streams instead."""
    everything = set(range(len(sample.names)))
    if layout.stream:
        return everything
    if unknown := [name for name in options.ignore if sample.find(name) is None]:
        note(f"there is no column {listed(unknown)} to ignore")
    return {sample.need(name, "--columns") for name in options.columns} or everything


def _by_source(sample: Sample, source: Source, wanted: Wanted, free: list[int]) -> Layout | None:
    """The source's paths as columns, if the file has them all."""
    paths = layout_of(source, wanted)
    fields = {at: path for path in paths.fields if (at := sample.find(path)) is not None}
    value = sample.find(paths.value) if paths.value else None
    time = () if paths.time is None else (sample.find(paths.time),)
    if paths.wide is not None:
        reserved = {sample.find(path) for path in paths.reserved}
        fields = {at: sample.names[at] for at in _numeric(sample, free) if at not in reserved}
    values = {at: _filled(sample, paths.labelled, label) for at, label in fields.items()}
    if value is not None:
        values[value] = _filled(sample, paths.plain, "")
    named = {at: name for at, name in sorted(values.items()) if name is not None and at in free}
    if (
        not named
        or None in values.values()
        or None in time
        or (paths.wide is not None and not paths.reserved)
    ):
        return None
    quality = sample.find(paths.quality) if paths.quality else None
    found = tuple(at for at in time if at is not None)
    found = found or time_columns(sample, [at for at in free if at not in named])
    return Layout(named, found, quality, paths.good, by_source=True)


def _filled(sample: Sample, template: Template, label: str) -> Name | None:
    parts: list[str | int] = []
    for text, path in template:
        part = label if path == "field" else "" if path is None else sample.find(path.removeprefix("."))
        if part is None:
            return None
        parts += [text, part]
    return tuple(part for part in parts if part != "")


def _recognised(
    sample: Sample, options: FileOptions, wanted: Wanted, free: list[int], context: set[int | None]
) -> Layout:
    stream = [sample.need(name, "--stream-column") for name in options.stream_column]
    value = sample.need(options.value_column, "--value-column") if options.value_column else None
    time = tuple(sample.need(name, "--time-column") for name in options.time_column)
    asked = {sample.find(name) for name in (*options.columns, *wanted.components)}
    time = time or time_columns(sample, [at for at in free if at not in {*stream, value, *asked}])
    free = [at for at in free if at not in time and at not in stream and at not in context]
    numeric = _numeric(sample, free)
    value = value if value is not None else _value_column(sample, numeric)
    stream = stream or _stream_columns(
        sample, [at for at in free if at != value and at not in asked], time, value
    )
    numeric = [at for at in numeric if at not in stream]
    if options.value_column and not stream:
        numeric = [at for at in [value] if at is not None]
    if not stream:
        return Layout({at: (sample.names[at],) for at in numeric}, time)
    key: Name = tuple(part for at in stream for part in ("/", at))[1:]
    components = {at: name for name in wanted.components if (at := sample.find(name)) is not None}
    quality = _quality_column(sample, [at for at in free if at != value])
    filled = [at for at in numeric if sample.counts[at][Kind.NUMBER] and at != quality]
    if value is None and len(filled) == 1 and not components and len(numeric) - len(filled) <= 1:
        value = filled[0]
    labels = {at: sample.names[at] for at in numeric if value is None and at != quality} | components
    values = {at: (*key, f"/{label}") for at, label in labels.items()} | (
        {} if value is None else {value: key}
    )
    return Layout(dict(sorted(values.items())), time, quality)


def _numeric(sample: Sample, among: list[int]) -> list[int]:
    """The columns that hold numbers, or may yet."""

    def is_text(at: int) -> bool:
        words = len(set(sample.cells[at])) - sample.counts[at][Kind.NUMBER]
        return sample.kind(at) == Kind.TIME or (sample.kind(at) == Kind.WORD and words >= _MANY_WORDS)

    def is_index(at: int) -> bool:
        return at == 0 and not sample.is_named[0] and any(sample.is_named) and counts_rows(sample, 0)

    return [at for at in among if not is_text(at) and not is_index(at)]


def counts_rows(sample: Sample, index: int) -> bool:
    """Whether the column holds only rising whole numbers."""
    numbers = [int(text) for text in sample.cells[index] if text.isdecimal() and len(text) < 19]
    return len(numbers) == len(sample.cells[index]) > 0 and numbers == sorted(set(numbers))


def _value_column(sample: Sample, numeric: list[int]) -> int | None:
    called = [
        at
        for at in sample.called(names.VALUE, numeric)
        if sample.kind(at) != Kind.WORD or sample.keys[at] == "value"
    ]
    # `V` beside other numbers is volts, and `result` may be one reading of many.
    others = sum(sample.kind(at) == Kind.NUMBER and sample.keys[at] not in names.KNOWN for at in numeric)
    is_sure = called and (
        sample.keys[called[0]] not in ("v", "result") or others <= 2 - (sample.names[called[0]] != "v")
    )
    return called[0] if is_sure else None


def _stream_columns(sample: Sample, among: list[int], time: tuple[int, ...], value: int | None) -> list[int]:
    def can_name(at: int) -> bool:
        """Numbers under a name such as `signal` are readings, unless they are whole and recur."""
        cells = sample.cells[at]
        if sample.kind(at) != Kind.NUMBER:
            return sample.kind(at) == Kind.WORD
        is_id = sample.keys[at] in names.STREAM and sample.keys[at].endswith("id")
        is_whole = all(text.removesuffix(".0").isdecimal() for text in cells)
        return is_whole and (is_id or (value is not None and recurs(at)) or _times_repeat(sample, time))

    def recurs(at: int) -> bool:
        column = sample.rows.columns[at]
        return len(column) == 1 or len(pc.unique(column)) < len(column) or _times_repeat(sample, time)

    if strong := [at for at in sample.called(names.STREAM, among) if can_name(at)]:
        return strong
    weak = [at for at in sample.called(names.STREAM_AT_A_PINCH, among) if can_name(at)]
    if value is not None and (weak := [at for at in weak if sample.keys[at] != "id" or recurs(at)]):
        return weak[:1]
    words = [at for at in among if sample.kind(at) == Kind.WORD]
    return [at for at in words if _tells_rows_apart(sample, at, time)][:1]


def _times_repeat(sample: Sample, time: tuple[int, ...]) -> bool:
    moments = list(zip(*(texts(sample.rows.columns[at][:10_000]) for at in time), strict=True))
    return bool(moments) and len(set(moments)) <= 0.75 * len(moments)


def _tells_rows_apart(sample: Sample, index: int, time: tuple[int, ...]) -> bool:
    """Whether rows that share a time differ in this column, as those of different sensors do."""
    columns = [texts(sample.rows.columns[at][:10_000]) for at in (index, *time)]
    return _times_repeat(sample, time) and len(set(zip(*columns, strict=True))) >= 0.9 * len(columns[0])


def _quality_column(sample: Sample, among: list[int]) -> int | None:
    """A quality column, if its words are known. A bare 0 is good in one system and bad in the next."""
    for at in sample.called(names.QUALITY, among):
        cells = set(map(str.lower, sample.cells[at]))
        if not cells - {"bad"} or any(is_good(text, ()) or text.startswith("bad") for text in cells):
            return at
    return None
