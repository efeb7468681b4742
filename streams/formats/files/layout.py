"""Which column plays which part: the time, the stream's name, the values."""

from dataclasses import dataclass, field, replace

from streams.formats.columns import Wanted
from streams.formats.files.cells import Kind
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.sample import Sample, listed
from streams.formats.files.stream_columns import quality_column, stream_columns, value_column
from streams.formats.files.time_columns import time_columns
from streams.formats.messages import Source
from streams.formats.messages.layout import Template, layout_of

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
    #: The columns that play no part, though nobody asked for that.
    unused: list[int] = field(default_factory=list)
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
    layout = layout or _recognised(sample, options, wanted, free)
    chosen = _chosen(sample, options, layout, note) - set(context.values())
    values = {at: name for at, name in layout.values.items() if at in chosen}
    unused = chosen.intersection(free) - {*layout.time, *layout.stream, layout.quality, *values}
    return replace(layout, values=values, context=context, unused=sorted(unused))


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
    says_nothing = paths.wide is not None and not paths.reserved
    if not named or None in values.values() or None in time or says_nothing:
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


def _recognised(sample: Sample, options: FileOptions, wanted: Wanted, free: list[int]) -> Layout:
    stream = [sample.need(name, "--stream-column") for name in options.stream_column]
    value = sample.need(options.value_column, "--value-column") if options.value_column else None
    time = tuple(sample.need(name, "--time-column") for name in options.time_column)
    components = {at: name for name in wanted.components if (at := sample.find(name)) is not None}
    context = {sample.find(name) for name in wanted.context}
    free = [at for at in free if at not in {*stream, *time, value}]
    time = time or time_columns(sample, [at for at in free if at not in components])
    free = [at for at in free if at not in time]
    numeric = _numeric(sample, [at for at in free if at not in context])
    if value is None:
        value = value_column(sample, numeric)
    # What a monitor takes as context names the stream too only in a file that is plainly long.
    taken = {value, *components, *(context if value is None else ())}
    stream = stream or stream_columns(sample, [at for at in free if at not in taken], time, value)
    if not stream:
        only = [value] if options.value_column and value is not None else numeric
        return Layout({at: (sample.names[at],) for at in only}, time)
    quality = quality_column(sample, [at for at in free if at != value])
    numeric = [at for at in numeric if at not in (*stream, quality)]
    return Layout(_long_values(sample, stream, value, numeric, components), time, quality)


def _long_values(
    sample: Sample, stream: list[int], value: int | None, numeric: list[int], components: dict[int, str]
) -> dict[int, Name]:
    """A row's one value is the stream itself. Each of several is the stream `<stream>/<column>`."""
    key: Name = tuple(part for at in stream for part in ("/", at))[1:]
    likely = [
        at
        for at in numeric
        if sample.counts[at][Kind.NUMBER] or (sample.is_named[at] and not sample.counts[at])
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
        words = len(set(sample.cells[at])) - sample.counts[at][Kind.NUMBER]
        return sample.kind(at) == Kind.TIME or (sample.kind(at) == Kind.WORD and words >= _MANY_WORDS)

    def is_index(at: int) -> bool:
        return at == 0 and not sample.is_named[0] and any(sample.is_named) and sample.counts_rows(0)

    return [at for at in among if not is_text(at) and not is_index(at)]
