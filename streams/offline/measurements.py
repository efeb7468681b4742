"""Each stream's readings in files or tables, whole and in their subgroups, for a study of capability."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from monitors.arrays import Floats, Ints
from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.files.options import FileOptions, Note
from streams.offline.inputs import Dataset, Lookahead
from streams.pipeline.state.names import Names
from streams.wording import Progress, no_progress

#: One specification seldom suits more streams than this, and all their readings are held in memory.
MOST_STREAMS, MOST_READINGS = 100, 20_000_000
#: A stream that is in at least this share of the rows is a column, and its other rows are blank cells.
MOSTLY = 0.9


def measurements(
    datasets: Sequence[Dataset],
    options: FileOptions,
    n: int | None,
    note: Note,
    progress: Progress = no_progress,
) -> dict[str, Floats]:
    """A row for each subgroup where the file has them so and `n` is not given, and otherwise a list."""
    names, total = Names(), 0
    values: dict[int, list[Floats]] = defaultdict(list)
    rows: dict[int, list[Ints]] = defaultdict(list)
    for _, readings in Lookahead(datasets, options, Wanted(subgroups=bool(n and n > 1)), note, progress):
        ids, total = names.ids(readings.streams), total + len(readings)
        if len(names) > MOST_STREAMS or total > MOST_READINGS:
            most = f"{MOST_STREAMS} streams and {MOST_READINGS:,} readings"
            raise UserError(f"capability takes at most {most}; pick some with --columns")
        order = np.argsort(ids.astype(np.uint8), kind="stable")
        for at in filter(len, np.split(order, np.cumsum(np.bincount(ids)))):
            values[number := int(ids[at[0]])].append(readings.values[at])
            rows[number].append(readings.records[at])
    found = {}
    for name, number in zip(names.texts(np.array(list(values), np.int64)), values, strict=True):
        own, places = np.concatenate(values[number]), np.concatenate(rows[number])
        if n is None and "," in (options.value_column or ""):
            own = own.reshape(-1, np.count_nonzero(rows[number][0] == places[0]))
        found[name.decode()] = _with_blanks(own, places, n) if n and n > 1 else own
    return found


def _with_blanks(values: Floats, rows: Ints, n: int) -> Floats:
    """NaN in place of a column's blank cells, which would otherwise move every later subgroup."""
    span = int(rows[-1]) + 1
    is_column = np.all(np.diff(rows) > 0) and len(values) >= MOSTLY * span
    if not is_column or (span % n and not len(values) % n):  # then the blank rows only part the subgroups
        return values
    whole = np.full(span, np.nan)
    whole[rows] = values
    return whole
