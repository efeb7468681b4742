"""A monitor that is given its readings as they come."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from monitors.arrays import NO_TIME
from shiftwatch.keywords import as_dicts, as_value_error, parted
from shiftwatch.tables import NAME, arrow_table, file_table
from streams.errors import UserError
from streams.formats.columns import Readings, Spans, Wanted
from streams.formats.files.cells.kinds import key, tidy
from streams.formats.files.cells.vocabulary import TIME
from streams.formats.files.options import FileOptions
from streams.formats.files.readings.tables import read_columns
from streams.formats.times import parse, zone
from streams.migrate.version import FORMAT
from streams.offline.defaults import find_assets, with_defaults
from streams.offline.run import batch_of, pipeline_of
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.views.review import review
from streams.wording import printable

_NUMBERS = (float, int, np.float64, np.float32, np.int64)
#: What makes a row unusable, where the command would count it and go on. A missing value is only skipped.
_REFUSED = ("not_a_number", "bad_time")


class Detector:
    """Charts readings one at a time or a few at a time, and remembers them. For a whole table, use `watch`.

    Keywords are the keys of a `[[monitor]]`. A detector can be pickled, and later releases open the pickle.

    >>> detector = Detector(chart="cusum", arl=1e4, baseline={"mean": 4.0, "sd": 0.1})
    >>> detector.update([4.0, 4.1, 3.9])
    []
    >>> [signal["summary"] for signal in detector.update(5.0)]
    ['value is up 1 (10.0 sd) since reading 3']
    """

    def __init__(self, **keys: Any) -> None:
        with as_value_error():
            given, self._options = parted(keys)
            if self._options != FileOptions(
                timezone=self._options.timezone,
                time_unit=self._options.time_unit,
                asset_mark=self._options.asset_mark,
            ):
                raise UserError(
                    "of the flags for files, a Detector takes only timezone, time_unit and asset_mark"
                )
            self._pipeline = pipeline_of(with_defaults(given, self._options, None, lambda line: None))
        self._rows = 0

    def update(self, readings: Any, /, time: Any = None) -> list[dict[str, Any]]:
        """Chart the next readings, and return their signals as `shiftwatch watch --json` prints them.

        `readings` is a number, or an array of successive ones. For several streams it is a dict of either, or
        a table with a column for each. `time` is a datetime, ISO text or an epoch number, or an array of
        them; a table may hold its own. None and NaN are skipped. After a ValueError, nothing was charted.
        """
        with as_value_error():
            rows, batches = self._read(readings, time)
            if not self._rows:
                find_assets(self._pipeline, batches, self._options.asset_mark, lambda line: None)
            signals = []
            for batch in batches:
                numbered = replace(batch, records=batch.records + self._rows)
                signals += self._pipeline.feed(batch_of(NAME, numbered))[0]
        self._rows += rows
        return as_dicts(signals)

    def __repr__(self) -> str:
        (monitor,) = self._pipeline.rules.monitors
        lines = review(self._pipeline, 0) if self._rows else ["no readings yet"]
        return "\n  ".join([f"Detector(chart={monitor.chart!r})", *map(printable, lines)])

    def __getstate__(self) -> dict[str, Any]:
        """Only plain values, around the snapshot that a worker would store."""
        return {
            "format": FORMAT,
            "snapshot": b"".join(Snapshots(self._pipeline).take(full=True)[1]),
            "rows": self._rows,
            "timezone": self._options.timezone,
            "time_unit": self._options.time_unit,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"the Detector has format {state['format']}, and this release reads up to {FORMAT};"
                " upgrade shiftwatch"
            )
        self._pipeline = restore([state["snapshot"]], "", Tally(), state["format"])
        self._rows = state["rows"]
        self._options = FileOptions(timezone=state["timezone"], time_unit=state["time_unit"])

    def _read(self, readings: Any, time: Any) -> tuple[int, list[Readings]]:
        """How many rows there are, and their readings."""
        wanted = self._wanted
        named = readings if isinstance(readings, dict) else {"value": readings}
        if named and not (wanted.context or wanted.components or np.ndim(time)) and _are_plain(named):
            names, row = Spans.of(name.encode() for name in named), np.zeros(len(named), np.int64)
            return 1, [
                Readings(names, np.array([*named.values()], np.float64), row + self._nanoseconds(time), row)
            ]
        table = _table(readings, wanted.components)
        if not len(table):
            return 0, []
        if time is not None:
            table = table.add_column(0, "time", self._times(time, len(table)))
        clock = 0 if time is not None else _time_column(table)
        batches = list(read_columns(file_table(table, _refuse), clock, self._options, wanted))
        for reject in (each for batch in batches for each in batch.rejects if each.reason in _REFUSED):
            raise UserError(reject.detail)
        return len(table), batches

    @cached_property
    def _wanted(self) -> Wanted:
        return self._pipeline.rules.wanted

    def _times(self, time: Any, rows: int) -> Any:
        if np.ndim(time):
            column = arrow_table({"time": time}).column(0)
            if len(column) != rows:
                raise UserError(f"there are {rows:,} rows of readings, but {len(column):,} times")
            if pa.types.is_timestamp(column.type):
                return column
        moments = map(self._nanoseconds, time) if np.ndim(time) else [self._nanoseconds(time)] * rows
        return pa.array(list(moments), pa.timestamp("ns", "UTC"))

    def _nanoseconds(self, time: Any) -> int:
        if time is None:
            return NO_TIME
        time = time.item() if isinstance(time, np.number) else time
        is_known = isinstance(time, datetime | int | float)
        try:
            return parse(
                time if is_known else str(time),
                self._options.time_unit,
                zone(self._options.timezone or "UTC"),
            )
        except (ValueError, KeyError) as error:
            raise UserError(f"time: {error}") from None


def _are_plain(named: dict[Any, Any]) -> bool:
    """Whether these are ordinary numbers under ordinary names, which need none of the readers' care."""
    return all(
        type(value) in _NUMBERS and abs(value) < 2**53 and _is_plain_name(name)
        for name, value in named.items()
    )


@lru_cache(maxsize=4096)
def _is_plain_name(name: object) -> bool:
    return (
        isinstance(name, str) and name.isprintable() and name == tidy(name) != "" and not _is_time_name(name)
    )


def _is_time_name(name: str) -> bool:
    return key(name) in TIME and name != "T"


def _table(readings: Any, fields: tuple[str, ...]) -> Any:
    """One reading becomes a table of one row. A bare vector gets the names of the monitor's fields."""
    is_row = hasattr(readings, "iloc") and readings.ndim == 1 and readings.index.inferred_type == "string"
    if is_row or isinstance(readings, Mapping):
        return arrow_table({name: each if np.ndim(each) else [each] for name, each in readings.items()})
    if fields and isinstance(readings, list | tuple | np.ndarray | float | int):
        if (vectors := np.atleast_2d(readings)).shape[1:] != (len(fields),):
            raise UserError(f"a reading of {list(fields)} is {len(fields)} numbers, not {vectors.shape[-1]}")
        return arrow_table(dict(zip(fields, vectors.T, strict=True)))
    return arrow_table(
        readings if hasattr(readings, "__len__") and not isinstance(readings, str) else [readings]
    )


def _time_column(table: Any) -> int | None:
    dated = [at for at, field in enumerate(table.schema) if pa.types.is_temporal(field.type)]
    named = [at for at, name in enumerate(table.column_names) if _is_time_name(name)]
    return next(iter(dated + named), None)


def _refuse(line: str) -> None:
    raise UserError(f"{NAME}: each reading must be one number; {line}")
