"""What a report's reader must know before trusting it. It stands at the top, with or without scripts."""

from collections.abc import Iterator, Mapping, Sequence

from monitors.findings import Finding, warning
from streams.formats.files.options import Caution
from streams.incidents.audit import MonitorAudit
from streams.pipeline.status import findings
from streams.report.content import ReportContent
from streams.report.presence import Stop
from streams.signals import timestamp
from streams.views.audit import finding_of
from streams.views.review import Placed


def caveats(content: ReportContent, notes: Sequence[str], audits: Mapping[str, MonitorAudit]) -> list[Placed]:
    """The warnings that end `watch`, with those that only a recording can show, and those about the input."""
    tally = content.recording.pipeline.tally
    found = [Placed(each) for each in _of_recording(content)]
    for name, standing in content.standings.items():
        found += [Placed(each, name) for each in findings.at_end(standing.survey, tally)]
    found += [Placed(finding_of(audit), name) for name, audit in audits.items() if audit.is_over]
    found += [
        Placed(warning("input", text=note)) for note in dict.fromkeys(notes) if isinstance(note, Caution)
    ]
    return found + [Placed(each) for each in findings.of_input(tally)]


def _of_recording(content: ReportContent) -> Iterator[Finding]:
    if moved := content.moved_unnoticed:
        yield findings.about(warning("step"), moved, len(moved))
    if stops := content.stops:
        yield findings.about(warning("stopped", **_last_readings(stops)), list(stops), len(stops))
    if gaps := content.absences:
        yield findings.about(warning("absent", **_last_readings(gaps)), list(gaps), len(gaps))


def _last_readings(stops: dict[str, Stop]) -> dict[str, object]:
    named = list(stops.values())[: findings.NAMED]
    return {"times": [timestamp(stop.time) for stop in named], "readings": [stop.reading for stop in named]}
