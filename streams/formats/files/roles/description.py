"""Telling the person how a table is read, and what looks wrong with it."""

from collections.abc import Iterator

from streams.formats.files.cells.kinds import CellKind
from streams.formats.files.options import Caution
from streams.formats.files.roles.assignment import ColumnRoles
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import listed, shown


def describe(format_name: str, sample: Sample, layout: ColumnRoles, live: list[int]) -> Iterator[str]:
    """`live` are the value columns that hold numbers so far."""

    def named(columns: list[int] | tuple[int, ...]) -> str:
        return listed(sample.names[at] for at in columns) or "none yet"

    time = list(dict.fromkeys([*layout.time, *layout.own_times.values()]))
    parts = [format_name, f"times from {named(time)}" if time else "no times"]
    if layout.is_subgroup:
        parts.append(f"each row is a subgroup of {named(live)}")
    elif layout.stream:
        parts += [f"streams named by {named(layout.stream)}", f"values from {named(live)}"]
    else:
        parts.append(f"streams {named(live)}")
    if layout.qualities.used:
        parts.append(f"quality from {named(layout.qualities.used)}")
    yield "; ".join(parts)

    fields = set(layout.context.values())
    if counters := [at for at in layout.bookkeeping if at not in fields]:
        yield f"left out as row numbers or further times: {named(counters)} (--columns charts one)"
    labels = sorted({*layout.unused, *layout.values} & fields - set(live))
    if alike := [at for at in labels if sample.kind(at) == CellKind.WORD and len(set(sample.cells[at])) == 1]:
        yield f"no part of the streams' names: {named(alike)} (--stream-column puts a machine's name in them)"
    left_out = sorted({*layout.unused, *layout.values} - set(live) - fields)
    if text := [at for at in left_out if sample.kind(at) == CellKind.WORD]:
        advice = "" if layout.stream else " (--stream-column makes one name the streams)"
        yield Caution(f"left out as text, such as {shown(sample.cells[text[0]][0])}: {named(text)}{advice}")
    if times := [at for at in left_out if sample.kind(at) == CellKind.TIME]:
        yield f"left out as further times: {named(times)} (--time-column picks the one for the whole row)"
    if numbers := [at for at in left_out if sample.kind(at) == CellKind.NUMBER]:
        yield Caution(f"left out, though they hold numbers: {named(numbers)}")
    if empty := [at for at in left_out if sample.kind(at) == CellKind.BLANK and sample.is_named[at]]:
        yield Caution(f"no values so far: {named(empty)}")
    stems = {sample.names[at].rstrip("0123456789") for at in live}
    numbered = [sample.names[at].removeprefix(min(stems)) for at in live]
    is_plain = not (layout.is_subgroup or layout.stream or "" in stems) and 2 < len(live) <= 25
    if is_plain and layout.bookkeeping and numbered == [str(number + 1) for number in range(len(live))]:
        yield f"if a row is one subgroup, pass --value-column {','.join(sample.names[at] for at in live)!r}"
