"""`watch --report`: the page's charts for whole files, as one HTML file that needs nothing else."""

import base64
import hashlib
import re
import time
from collections.abc import Iterable
from html import escape
from importlib import metadata
from pathlib import Path
from string import Template

import msgspec
import numpy as np

from streams.errors import UserError
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.promise import promise
from streams.pipeline.review import review
from streams.signals import Signal, timestamp
from streams.web.assets import text_of
from streams.web.describe import detail_of
from streams.web.fleet import monitor_view
from streams.web.recording import PLOTS, Recording
from streams.web.standing import Standing, highest
from streams.web.views import Detail, MonitorView

#: Each module comes after those that it imports.
_MODULES = ("dom.js", "words.js", "episodes.js", "axes.js", "chart.js", "plots.js", "parts.js", "report.js")
_STYLES = ("theme.css", "chart.css", "report.css")


class _Content(msgspec.Struct, kw_only=True):
    files: list[str]
    made: str | None
    version: str
    span: list[str | None]
    readings: int
    rejected: dict[str, int]
    alarms: int
    streams_alarmed: int
    monitors: list[MonitorView]
    signals: list[Signal]
    charts: list[Detail]


def check_path(path: Path, inputs: Iterable[str]) -> None:
    """Fail now if the report could not be written later. Whatever is at `path` is left as it is."""
    try:
        existed = path.exists()
        if existed and any(Path(each).exists() and path.samefile(each) for each in inputs):
            raise UserError(f"--report: {path} is one of the inputs, and would be overwritten")
        path.open("a").close()
        if not existed:
            path.resolve().unlink()
    except OSError as error:
        raise _unwritable(path, error) from None


def write_report(path: Path, recording: Recording, files: list[str], again: Iterable[Batch] | None) -> None:
    """`again` is the input once more, if it can be had. It is read only for plots that are missing."""
    pipeline, now = recording.pipeline, time.time()
    standings = {name: Standing(lane, now, 0) for name, lane in pipeline.lanes.items()}
    chosen = _choose(recording, standings, any_row=again is not None)
    plotted = recording
    if again and not all(recording.plots[name].has(row) for name, row in chosen):
        rows = {name: np.array([row for own, row in chosen if own == name], np.int64) for name in standings}
        plotted = Recording(Pipeline(pipeline.rules, "", Tally()), rows)
        for batch in again:
            plotted.feed(batch)
        plotted.finish()

    def chart(name: str, row: int) -> Detail:
        points, stride = plotted.plots[name].read(row)
        signals = plotted.marked.get((name, row), [])
        return detail_of(pipeline.lanes[name], standings[name], row, points, signals, stride)

    content = _Content(
        files=[
            "stdin" if file == "-" else Path(file).name.encode(errors="replace").decode() for file in files
        ],
        made=timestamp(int(now) * 10**9),
        version=metadata.version("shiftwatch"),
        span=[timestamp(end) for end in recording.span or ()],
        readings=pipeline.tally.readings,
        rejected=+pipeline.tally.rejected,
        alarms=recording.alarms,
        streams_alarmed=sum(int(s.survey.ledger.alarmed.sum()) for s in standings.values()),
        monitors=[
            monitor_view(monitor, [standings[monitor.name]], promise(monitor, pipeline.rules).lines)
            for monitor in pipeline.rules.monitors
        ],
        signals=recording.listed,
        charts=[chart(name, row) for name, row in chosen],
    )
    try:
        path.write_text(_html(content, list(review(pipeline, now))), encoding="utf-8", newline="\n")
    except OSError as error:
        raise _unwritable(path, error) from None


def _choose(recording: Recording, standings: dict[str, Standing], *, any_row: bool) -> list[tuple[str, int]]:
    """The streams to plot: those still in alarm, those with the most alarms, and then the first."""
    found = []
    for name, standing in standings.items():
        survey = standing.survey
        recorded = np.arange(len(standing)) < len(recording.plots[name].trace.slots)
        alarmed = survey.ledger.alarmed
        scores = alarmed * (1 + 1e12 * standing.in_state("alarm") + survey.raised)
        rows = np.flatnonzero(recorded | alarmed & any_row)
        found += [(scores[row], name, row) for row in rows[highest(scores[rows], PLOTS)].tolist()]
    return [(name, row) for _, name, row in sorted(found, key=lambda each: -each[0])[:PLOTS]]


def _html(content: _Content, summary: list[str]) -> str:
    # One file cannot import another, so the modules are joined. Their top-level names are all different.
    script = re.sub(r"^import [^;]*;\n|^export ", "", "".join(map(text_of, _MODULES)), flags=re.MULTILINE)
    style = "".join(map(text_of, _STYLES))
    return Template(text_of("report.template")).substitute(
        policy=f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:",
        title=escape(", ".join(content.files[:3])),
        icon=base64.b64encode(text_of("icon.svg").encode()).decode(),
        style=style,
        summary=escape("\n".join(summary)),
        content=msgspec.json.encode(content).decode().replace("<", "\\u003c"),
        script=script,
    )


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _unwritable(path: Path, error: OSError) -> UserError:
    return UserError(f"--report: cannot write {path}: {error.strerror}")
