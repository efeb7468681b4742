"""`watch --report`: the page's charts for whole files, as one HTML file that needs nothing else."""

import base64
import hashlib
import heapq
import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import msgspec

from monitors import zones
from streams.errors import UserError
from streams.formats.files.options import Caution
from streams.incidents.audit import MonitorAudit
from streams.incidents.record import Incident
from streams.pipeline.batch import Batch
from streams.report import markup
from streams.report.caveats import caveats
from streams.report.content import ListedEpisode, ReportContent, StreamLine
from streams.report.machines import machines_at_end
from streams.report.recording import Recording
from streams.signals import timestamp
from streams.views.assets import joined_modules, text_of
from streams.views.audit import of_auto
from streams.views.fleet import monitor_view
from streams.views.machines import NEEDS_ATTENTION, ORDERS, Machine
from streams.views.models import MonitorView, StreamDetail
from streams.views.promise import promise
from streams.wording import counted, roughly

_STYLES = ("theme.css", "chart.css", "streams.css", "incidents.css", "machines.css", "report.css")
_FILES_NAMED, _INCIDENTS, _MACHINES = 5, 100, 5000
_UNSIZED = 10.0


class _ForScript(msgspec.Struct, kw_only=True):
    zone: str
    timed: bool
    streams: int
    alarms: int
    monitors: list[MonitorView]
    #: None are listed if there is only one. Each order has their places.
    machines: list[Machine]
    orders: dict[str, list[int]]
    machine_count: int
    lines: list[StreamLine]
    episodes: list[ListedEpisode]
    charts: list[StreamDetail]
    incidents: list[Incident]
    #: Their ids, from the largest down.
    largest: list[str]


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
        raise markup.unwritable(path, error) from None


def report_html(
    recording: Recording,
    incidents: Sequence[Incident],
    files: list[str],
    again: Iterable[Batch] | None = None,
    *,
    notes: Sequence[str] = (),
    zone: str | None = None,
    show: str | None = None,
) -> str:
    """`again` is the input once more, if it can be had. `notes` are what was said while it was read.

    Times are in `zone` at first. With `show`, it is a page of the one stream of that name.
    """
    now, span, clock = time.time(), recording.presence.span, zones.zone(zone or "UTC")
    found = ReportContent(recording, again, now, show)
    audits = of_auto(recording.pipeline, incidents)
    names = ["stdin" if file == "-" else Path(file).name for file in files]
    # A path on this machine is not for forwarding.
    for file in sorted(set(files) - {"-"}, key=len, reverse=True):
        notes = [type(note)(note.replace(file, Path(file).name)) for note in notes]
    largest = [each.id for each in heapq.nlargest(_INCIDENTS if show is None else 0, incidents, key=_extent)]
    machines = [] if show else machines_at_end(found, incidents)
    listed = machines[: _MACHINES * (len(machines) > 1)]
    content = _ForScript(
        zone=str(clock).removeprefix("UTC") or "UTC",
        timed=span is not None,
        streams=sum(map(len, found.standings.values())),
        alarms=recording.alarms.total(),
        monitors=[_monitor(found, name, audits.get(name)) for name in found.runners],
        machines=listed,
        orders={
            name: sorted(range(len(listed)), key=list(map(key, listed)).__getitem__)
            for name, key in ORDERS.items()
        },
        machine_count=len(machines),
        lines=found.lines,
        episodes=found.episodes,
        charts=list(found.charts.values()),
        incidents=_listed(incidents, largest, {name.stream for name in found.charts}),
        largest=largest,
    )
    warnings = caveats(found, notes, audits)
    tone, verdict = _verdict(found, content, len(warnings))
    script, style = joined_modules("report.js"), "".join(map(text_of, _STYLES))
    more = len(names) - _FILES_NAMED
    return markup.render(
        "report.html",
        policy=f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:",
        title=", ".join(names[:_FILES_NAMED]) + f" and {more:,} more" * (more > 0),
        icon=base64.b64encode(text_of("icon.svg").encode()).decode(),
        style=style,
        script=script,
        content=content,
        json=msgspec.json.encode(content).decode().replace("<", "\\u003c"),
        pressing=[each for each in machines if each.state in NEEDS_ATTENTION],
        is_whole=show is None,
        tone=tone,
        verdict=verdict,
        readings=recording.pipeline.tally.readings,
        span=[timestamp(end) for end in span or ()],
        zone=clock,
        chance=_chance(content),
        warnings=warnings,
        incidents=len(incidents),
        notes=[note for note in dict.fromkeys(notes) if not isinstance(note, Caution)],
        version=metadata.version("shiftwatch"),
        today=datetime.fromtimestamp(now, UTC).date(),
    )


def _extent(incident: Incident) -> float:
    """The peaks of all its streams together. A move with no size is as one in plain sight."""
    return sum(_UNSIZED if mover.size is None else abs(mover.size) for mover in incident.streams)


def _listed(incidents: Sequence[Incident], largest: list[str], plotted: set[str]) -> list[Incident]:
    """The open ones first, and then the newest, as on the page."""
    newest_first = [each.with_few_alarms(plotted) for each in incidents[::-1] if each.id in largest]
    return sorted(newest_first, key=lambda each: not each.is_open)


def _monitor(found: ReportContent, name: str, audit: MonitorAudit | None) -> MonitorView:
    monitor, recording = found.runners[name].monitor, found.recording
    hard_alarms = sum(count for chart, count in recording.hard_alarms.items() if chart.monitor == name)
    made = promise(monitor, recording.pipeline.rules)
    return monitor_view(monitor, [found.standings[name]], made, hard_alarms, audit)


def _verdict(found: ReportContent, content: _ForScript, warnings: int) -> tuple[str, str]:
    """The report's tone and its first line. It is green only if every stream was looked at, and is fine."""
    views = [standing.survey.view for standing in found.standings.values()]
    if content.alarms:
        alarmed = f"{len(found.recording.first):,} of {counted(content.streams, 'stream')}"
        return "alarm", f"{counted(content.alarms, 'alarm')} on {alarmed}"
    if not (charted := sum(int((view.exposure > 0).sum()) for view in views)):
        return "stale", "Nothing was watched"
    calm = f"No alarm on {counted(charted, 'stream')}"
    return ("stale", f"{calm}, but {counted(warnings, 'warning')}") if warnings else ("in_control", calm)


def _chance(content: _ForScript) -> str:
    audits = [monitor.incident_audit for monitor in content.monitors if monitor.incident_audit]
    budgeted = sum(monitor.budgeted for monitor in content.monitors if not monitor.incident_audit)
    hard = sum(monitor.hard_alarms for monitor in content.monitors)
    said = f" {hard:,} of the alarms {'was' if hard == 1 else 'were'} at a hard limit." if hard else ""
    if expected := sum(audit.expected for audit in audits):
        said += f" About {roughly(expected)} false incidents were expected."
    brief = " An alarm by chance is small and soon over." if content.alarms else ""
    if budgeted > 0.5:
        return f"{said} Chance alone would give about {counted(round(budgeted), 'alarm')}.{brief}"
    if budgeted:
        odds = f"about 1 in {1 / budgeted:.0f}" if budgeted > 0.01 else "fewer than 1 in 100"
        return f"{said} Chance alone would give an alarm in {odds} such inputs."
    return said


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
