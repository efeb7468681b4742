"""`watch`, and what it finds."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from shiftwatch.keywords import as_dicts, as_value_error, parted
from shiftwatch.tables import NAME, arrow_table, file_table
from streams.formats.columns import Readings, Wanted
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.reader import checked
from streams.formats.files.readings.tables import read_tables
from streams.incidents.audit import audit_of
from streams.offline.inputs import Dataset, file_dataset
from streams.offline.run import OfflineRun
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.survey import STATES, survey
from streams.report import markup
from streams.report.page import check_path
from streams.views.describe import why_in_words
from streams.views.wording import worded
from streams.wording import printable

_TIME = pa.timestamp("us", "UTC")
#: The columns of `episodes`: each is a field of the alarm, or after `clear_` of the clear that ended it.
_EPISODE = {
    **dict.fromkeys(("id", "monitor", "stream", "side"), pa.string()),
    **dict.fromkeys(("began", "time", "clear_time"), _TIME),
    **dict.fromkeys(("began_reading", "reading", "clear_reading"), pa.int64()),
    **dict.fromkeys(("clear_reason", "summary"), pa.string()),
}
_MOVER = {
    "stream": pa.string(),
    "began": _TIME,
    "side": pa.string(),
    "size": pa.float64(),
    "change": pa.string(),
    "sizes": pa.struct(
        {
            "of": pa.string(),
            **dict.fromkeys(("sd", "alarm", "peak", "now"), pa.float64()),
            "trend": pa.string(),
        }
    ),
    "alarms": pa.int64(),
}
#: The columns of `incidents`. `streams` has each stream's part in one, in order of onset.
_INCIDENT = {
    **dict.fromkeys(("id", "asset"), pa.string()),
    **dict.fromkeys(("began", "opened", "closed"), _TIME),
    "open": pa.bool_(),
    "streams": pa.list_(pa.struct(_MOVER)),
    "alarms": pa.int64(),
    **dict.fromkeys(("suspect", "summary"), pa.string()),
}
#: The columns of `streams`.
_STREAM = {
    **dict.fromkeys(("stream", "asset", "monitor", "recipe", "state", "why"), pa.string()),
    "smallest_step": pa.float64(),
}
#: The columns of `machines`, which are as the API has them.
_SENSOR = dict.fromkeys(("stream", "monitor"), pa.string())
_MACHINE = {
    **dict.fromkeys(("asset", "state"), pa.string()),
    **dict.fromkeys(("open", "closed"), pa.int64()),
    "incidents": pa.list_(pa.struct(dict.fromkeys(("id", "change"), pa.string()))),
    "trend": pa.string(),
    "apart": pa.list_(pa.struct(_SENSOR | dict.fromkeys(("offset", "spread"), pa.float64()))),
    "not_watched": pa.int64(),
    "sensors": pa.list_(pa.struct(_SENSOR | {"state": pa.string()})),
}
_SHOWN = 20


def watch(data: Any, /, *, config: str | os.PathLike[str] | None = None, **keys: Any) -> "Findings":
    """Run a monitor over readings that you already have. For readings that are still to come, use `Detector`.

    `data` is a pandas, Polars or Arrow table, a dict of arrays, an array, a path, or a list of paths.
    Keywords are the keys of a `[[monitor]]`, such as `false_alarm_every="30d"`, and the command's flags for
    files, such as `time_column="when"`. Or `config` names a file of monitors.
    Bad input raises a ValueError with the message that the command would print.
    """
    with as_value_error():
        given, options = parted(keys)
        path = None if config is None else Path(config)
        datasets = datasets_in(data)
        run = OfflineRun(datasets, options, given, path, lambda line: None, for_report=True)
        signals = [signal for batch in run.signals() for signal in as_dicts(batch)]
    return Findings(run, signals, [*(each.name for each in datasets), *([str(path)] if path else [])])


class NotebookPage:
    """A page of the report in a frame, which keeps its styles and script apart from the notebook's."""

    def __init__(self, html: str, height: int) -> None:
        self._html, self._height = html, height

    def __repr__(self) -> str:
        return "<a chart, which a notebook shows; elsewhere, write it with report(path)>"

    def _repr_html_(self) -> str:
        return markup.render("frame.html", page=self._html, height=self._height)


class Findings:
    """What `watch` found. Printed, or as the last line of a notebook's cell, it gives a summary."""

    def __init__(self, run: OfflineRun, signals: list[dict[str, Any]], inputs: list[str]) -> None:
        #: Each alarm and clear, as `shiftwatch watch --json` prints it.
        self.signals = signals
        self._run, self._inputs, self._review = run, inputs, run.review()

    @property
    def notes(self) -> list[str]:
        """What the command says on stderr: how the data were read, and whether the budget was kept."""
        return self._run.notes + self._review

    @property
    def findings(self) -> list[dict[str, Any]]:
        """Each warning, and all that was learned of each stream, with a `code` and `figures` to go by."""
        return [
            {"monitor": monitor, "stream": stream, **msgspec.to_builtins(worded(finding))}
            for finding, monitor, stream in self._run.findings()
        ]

    @property
    def streams(self) -> pa.Table:
        """An Arrow table with a row for each stream under each monitor, as it stood at the end."""
        rows = [row for runner in self._run.pipeline.runners.values() for row in _streams_of(runner)]
        return pa.Table.from_pylist(rows, pa.schema(_STREAM))

    @property
    def machines(self) -> pa.Table:
        """An Arrow table with a row for each asset as it stood at the end, the most pressing first."""
        return pa.Table.from_pylist(msgspec.to_builtins(self._run.machines()), pa.schema(_MACHINE))

    @property
    def audit(self) -> dict[str, float]:
        """The false incidents that were `budgeted` and `expected`, beside all the `incidents` raised."""
        return msgspec.structs.asdict(audit_of(self._run.pipeline, self._run.incidents))

    @property
    def episodes(self) -> pa.Table:
        """An Arrow table with a row for each alarm. Its `clear_` columns are null while it is still open."""
        clears = {signal["alarm"]: signal for signal in self.signals if signal["kind"] == "clear"}
        rows = [
            alarm | {f"clear_{key}": value for key, value in clears.get(alarm["id"], {}).items()}
            for alarm in self._alarms
        ]
        return pa.table(
            {name: pa.array([row.get(name) for row in rows]).cast(kind) for name, kind in _EPISODE.items()}
        )

    @property
    def incidents(self) -> pa.Table:
        """An Arrow table with a row for each incident, as `shiftwatch watch --incidents` gives them."""
        rows = as_dicts(self._run.incidents)
        for row in rows:
            row["alarms"] = sum(each["alarms"] for each in row["streams"])
            row["open"] = any(each["open"] for each in row["streams"])
        columns = {
            name: pa.array([row[name] for row in rows], _as_sent(kind)).cast(kind)
            for name, kind in _INCIDENT.items()
        }
        return pa.table(columns)

    def plot(self, stream: str | None = None) -> "NotebookPage":
        """One stream's chart, or else the whole report. A notebook shows it as the last line of a cell."""
        with as_value_error():
            return NotebookPage(self._run.report_html(stream), 900 if stream is None else 740)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the charts to one HTML file that needs nothing else, as `shiftwatch watch --report` does."""
        with as_value_error():
            check_path(Path(path), self._inputs)
            self._run.write_report(Path(path))

    def __repr__(self) -> str:
        return "\n".join(map(printable, [*self._run.notes, *self._listed(), *self._review]))

    def _repr_html_(self) -> str:
        *remarks, verdict = self._review
        notes = self._run.notes + remarks
        summary = markup.render("notebook.html", verdict=verdict, alarms=self._listed(), notes=notes)
        return summary + "".join(self.plot(alarm["stream"])._repr_html_() for alarm in self._alarms[:1])

    @property
    def _alarms(self) -> list[dict[str, Any]]:
        return [signal for signal in self.signals if signal["kind"] == "alarm"]

    def _listed(self) -> list[str]:
        alarms = self._alarms
        lines = [
            f"{each['time'] or 'reading ' + str(each['reading'])}  {each['summary']}"
            for each in alarms[:_SHOWN]
        ]
        return lines + [f"and {len(alarms) - _SHOWN:,} more alarms, in `episodes`"] * (len(alarms) > _SHOWN)


def _streams_of(runner: MonitorRunner) -> Iterator[dict[str, Any]]:
    found = survey(runner, 0)
    for row, (stream, recipe) in enumerate(runner.stream_index.streams(np.arange(len(found.view)))):
        yield {
            "stream": stream,
            "asset": runner.asset_of(row),
            "monitor": runner.monitor.name,
            "recipe": recipe,
            "state": STATES[found.state[row]],
            "why": why_in_words(found, row),
            "smallest_step": found.smallest_step(row),
        }


def _as_sent(kind: pa.DataType) -> pa.DataType:
    """A column's type with its times as text."""
    if pa.types.is_list(kind):
        return pa.list_(pa.struct({field.name: _as_sent(field.type) for field in kind.value_type}))
    return pa.string() if kind == _TIME else kind


def datasets_in(data: Any) -> list[Dataset]:
    """A table, or each of some paths."""
    paths = data if isinstance(data, list | tuple) and data else [data]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return [file_dataset(path) for path in map(os.path.expanduser, paths)]
    table = arrow_table(data)

    def read(options: FileOptions, wanted: Wanted, note: Note) -> Iterator[Readings]:
        def again() -> Iterator[Any]:
            return file_table(table, lambda line: None).rows

        def tell(line: str) -> None:
            note(type(line)(f"{NAME}: {line}"))

        whole = replace(file_table(table, tell), again=again)
        return checked(NAME, read_tables(NAME, [whole], options, wanted, tell, is_pipe=False))

    return [Dataset(NAME, read)]
