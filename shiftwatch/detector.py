"""A monitor that is given its readings as they come."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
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
from streams.pipeline.standing import StandingBatch
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.views.review import review
from streams.wording import printable

_NUMBERS = (float, int, np.float64, np.float32, np.int64)
_MOMENTS = (type(None), int, float, str, datetime, np.generic)
_SHORT = 30
_VALUE = ("value",)
#: So many kinds of row are remembered, at a few KB each.
_MOST_STANDING = 20_000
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
        try:
            is_named = isinstance(readings, dict)
            names, values = (tuple(readings), readings.values()) if is_named else (_VALUE, (readings,))
            if isinstance(time, _MOMENTS) and _are_plain(values) and self._takes_row(names):
                return self._feed_row(names, values, self._nanoseconds(time))
            if _is_short(readings) and _are_plain(readings) and self._only_places:
                times = [time] * len(readings) if isinstance(time, _MOMENTS) else time
                if _is_short(times) and len(times) == len(readings):
                    rows = [*zip(readings, map(self._nanoseconds, times), strict=True)]
                    return [each for value, at in rows for each in self._feed_row(_VALUE, (value,), at)]
            return self._feed(*self._read(readings, time))
        except UserError:
            with as_value_error():  # which would take a tenth of the call, if it were entered each time
                raise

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

    def _takes_row(self, names: tuple[Any, ...]) -> bool:
        """Whether a row of these names needs none of the readers' care."""
        if names in self._standing:
            return True
        is_bare = not (self._wanted.context or self._wanted.components)
        return is_bare and bool(names) and all(map(_is_plain_name, names))

    def _feed_row(self, names: tuple[str, ...], values: Collection[float], time: int) -> list[dict[str, Any]]:
        if standing := self._standing.get(names):
            signals = standing.feed(values, time, self._rows)
            self._rows += 1
            return as_dicts(signals) if signals else []
        row = np.zeros(len(names), np.int64)
        readings = Readings(Spans.of(map(str.encode, names)), np.array([*values], float), row + time, row)
        found, batch = self._feed(1, [readings]), batch_of(NAME, readings)
        if len(self._standing) < _MOST_STANDING and StandingBatch.suits(self._pipeline, batch):
            self._standing[names] = StandingBatch(self._pipeline, batch)
        return found

    def _feed(self, rows: int, batches: list[Readings]) -> list[dict[str, Any]]:
        pipeline, signals = self._pipeline, []
        if not self._rows:
            find_assets(pipeline, batches, self._options.asset_mark, lambda line: None)
        assets = pipeline.assets
        for batch in batches:
            signals += pipeline.feed(batch_of(NAME, replace(batch, records=batch.records + self._rows)))[0]
        self._rows += rows
        if pipeline.assets is not assets:
            self._standing.clear()
        return as_dicts(signals)

    def _read(self, readings: Any, time: Any) -> tuple[int, list[Readings]]:
        """How many rows there are, and their readings."""
        wanted = self._wanted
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

    @cached_property
    def _standing(self) -> dict[tuple[Any, ...], StandingBatch]:
        """By the names in a row that has been seen."""
        return {}

    @cached_property
    def _only_places(self) -> bool:
        return all(runner.only_places for runner in self._pipeline.runners.values())

    @cached_property
    def _zone(self) -> tzinfo:
        return zone(self._options.timezone or "UTC")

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
        is_known = isinstance(time, (datetime, int, float))
        try:
            return parse(time if is_known else str(time), self._options.time_unit, self._zone)
        except (ValueError, KeyError) as error:
            raise UserError(f"time: {error}") from None


def _are_plain(values: Iterable[Any]) -> bool:
    """Whether these are ordinary numbers, which need none of the readers' care."""
    for value in values:  # noqa: SIM110 - `all` would take a microsecond
        if type(value) not in _NUMBERS or not -(2**53) < value < 2**53:
            return False
    return True


def _is_short(cells: Any) -> bool:
    """Whether it is an array that is quicker to take a cell at a time."""
    is_flat = type(cells) in (list, tuple) or (type(cells) is np.ndarray and cells.ndim == 1)
    return is_flat and len(cells) <= _SHORT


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
