"""`calibrate`, and what it gives."""

import os
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa

from shiftwatch.findings import datasets_in
from shiftwatch.keywords import as_value_error, parted
from shiftwatch.tables import arrow_table, file_table
from streams.calibration import run
from streams.calibration.events import Event, events_in
from streams.errors import UserError
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.reader import table_in
from streams.offline.spool import EVER
from streams.report import backtest, markup
from streams.report.page import check_path
from streams.since import moment_of

When = str | date | timedelta | None


def calibrate(
    data: Any,
    /,
    *,
    config: str | os.PathLike[str] | None = None,
    events: Any = None,
    since: When = None,
    until: When = None,
    **keys: Any,
) -> "Calibration":
    """Learn what is normal from history, and backtest that, as `shiftwatch calibrate` does.

    `data`, `config` and the keywords are as for `watch`. `events` is the log of failures and planned work, as
    a path or a table. Nothing is written until you call `save`.
    """
    notes: list[str] = []
    with as_value_error():
        given, options = parted(keys)
        rules = run.rules_for(given, None if config is None else Path(config), options, notes.append)
        log = None if events is None else _events(events, options, notes.append)
        datasets = datasets_in(data)
        period = _moment(since, "since", -EVER), _moment(until, "until", EVER)
        history = run.history_in(datasets, rules, options, notes.append, *period)
        paths = [os.fspath(each) for each in (config, events) if isinstance(each, str | os.PathLike)]
        return Calibration(run.calibrate(history, log), notes, [*(each.name for each in datasets), *paths])


class Calibration:
    """What `calibrate` learned, and how its backtest went. Printed, it gives a summary."""

    def __init__(self, outcome: run.Outcome, notes: list[str], inputs: list[str]) -> None:
        #: All that `shiftwatch calibrate --json` prints of the backtest.
        self.figures = outcome.figures
        #: How the data were read, and the warnings.
        self.notes = [*notes, *backtest.warnings_of(self.figures)]
        self._outcome, self._inputs = outcome, inputs

    @property
    def audit(self) -> dict[str, float]:
        """The false `incidents` of the backtest, beside those that were `budgeted` and `expected`."""
        return {key: self.figures["backtest"][key] for key in ("budgeted", "expected", "incidents")}

    @property
    def failures(self) -> pa.Table:
        """An Arrow table with a row for each real event: its `outcome`, and how early its `alarm` came."""
        return pa.Table.from_pylist(self.figures["failures"])

    @property
    def streams(self) -> pa.Table:
        """An Arrow table with a row for each stream that was learned, and its `smallest_step`."""
        rows = [
            {key: each[key] for key in ("stream", "asset", "recipe", "readings")}
            | {"monitor": monitor["monitor"], "smallest_step": each["detectable"]}
            for monitor in self.figures["monitors"]
            for each in monitor["streams"]
        ]
        return pa.Table.from_pylist(rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `baseline = { calibration = ... }` names."""
        with as_value_error():
            if Path(path).resolve() in [Path(each).resolve() for each in self._inputs]:
                raise UserError(f"{path} is an input, and would be overwritten")
            self._outcome.write(Path(path))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Draw the backtest in one HTML file that needs nothing else."""
        with as_value_error():
            check_path(Path(path), self._inputs)
            markup.write(Path(path), backtest.page_of(self.figures))

    def __repr__(self) -> str:
        return "\n".join([*self.notes, *backtest.summary_of(self.figures)])

    def _repr_html_(self) -> str:
        return markup.render("frame.html", page=backtest.page_of(self.figures), height=900)


def _events(events: Any, options: FileOptions, note: Note) -> list[Event]:
    if isinstance(events, str | os.PathLike):
        with table_in(str(Path(events).expanduser()), options, note) as table:
            return events_in(table, options, note)
    if isinstance(events, list) and not events:
        return []
    return events_in(file_table(arrow_table(events), note), options, note)


def _moment(when: When, name: str, otherwise: int) -> int:
    if when is None:
        return otherwise
    text = f"{when.total_seconds():f}s" if isinstance(when, timedelta) else str(when)
    return moment_of(text, name, in_the_past=name == "since")
