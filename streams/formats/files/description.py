"""Telling the person how a table is read, and what looks wrong with it."""

from collections.abc import Iterator

from streams.formats.files.cells import Kind
from streams.formats.files.layout import Layout
from streams.formats.files.rows import shown
from streams.formats.files.sample import Sample, listed
from streams.formats.files.stream_columns import times_repeat


def describe(format_name: str, sample: Sample, layout: Layout, live: list[int]) -> Iterator[str]:
    """`live` are the value columns that hold numbers so far."""

    def named(columns: list[int] | tuple[int, ...]) -> str:
        return listed(sample.names[at] for at in columns) or "none yet"

    parts = [format_name, f"times from {named(layout.time)}" if layout.time else "no times"]
    if layout.stream:
        parts += [f"streams named by {named(layout.stream)}", f"values from {named(live)}"]
    else:
        parts.append(f"streams {named(live)}")
    if layout.quality is not None:
        parts.append(f"quality from {named([layout.quality])}")
    yield "; ".join(parts)

    left_out = sorted({*layout.unused, *layout.values} - set(live))
    if text := [at for at in left_out if sample.kind(at) == Kind.WORD]:
        advice = "" if layout.stream else " (--stream-column makes one name the streams)"
        yield f"left out as text, such as {shown(sample.cells[text[0]][0])}: {named(text)}{advice}"
    if times := [at for at in left_out if sample.kind(at) == Kind.TIME]:
        yield f"left out as further times: {named(times)} (--time-column picks the one for the whole row)"
    if numbers := [at for at in left_out if sample.kind(at) == Kind.NUMBER]:
        yield f"left out, though they hold numbers: {named(numbers)}"
    if empty := [at for at in left_out if sample.kind(at) == Kind.BLANK and sample.is_named[at]]:
        yield f"no values so far: {named(empty)}"
    if not layout.stream and times_repeat(sample, layout.time):
        yield "many rows share a time; if they are of different sensors, pass --stream-column"
    if 0 in live and len(sample.cells[0]) >= 10 and sample.counts_rows(0):
        yield f"{named([0])} seems to count rows, and will alarm as a drift (--ignore leaves it out)"
