"""The lines that end a run over files or history: its warnings, and what each monitor came to."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from monitors.findings import Finding, note, warning
from streams.incidents.audit import MonitorAudit
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.status import findings
from streams.pipeline.status.forecast import forecast_of
from streams.pipeline.status.survey import Survey, counts_alarms, survey
from streams.views.audit import finding_of
from streams.views.wording import say


class Placed(NamedTuple):
    """A finding about the input as a whole, about one monitor, or about one of that monitor's streams."""

    finding: Finding
    monitor: str | None = None
    stream: str | None = None


class Raised(NamedTuple):
    """What only a run's signals can tell, by monitor: its alarms at hard limits, and the audit of `auto`."""

    hard_alarms: Mapping[str, int] = {}
    audits: Mapping[str, MonitorAudit] = {}


_UNKNOWN = Raised()


def findings_in(
    pipeline: Pipeline, now: float, raised: Raised = _UNKNOWN, *, verbose: bool = False
) -> Iterator[Placed]:
    """`verbose` adds what was learned of each stream. Each monitor ends with its totals."""
    yield from map(Placed, findings.of_input(pipeline.tally))
    for name, runner in pipeline.runners.items():
        found = survey(runner, now)
        rows = np.flatnonzero(found.view.charting & verbose)
        for row, (stream, _) in zip(rows.tolist(), runner.stream_index.streams(rows), strict=True):
            yield from (Placed(each, name, stream) for each in findings.of_stream(found, row))
        yield from (Placed(each, name) for each in findings.at_end(found, pipeline.tally))
        for apart in runner.apart():
            yield Placed(note("apart", offset=apart.offset, spread=apart.spread), name, apart.stream)
        if forecast := forecast_of(runner):
            yield Placed(forecast.finding, name)
        if name in raised.audits and found.view.exposure.any():
            yield Placed(finding_of(raised.audits[name]), name)
        if len(found.view):
            yield Placed(_totals(found, raised.hard_alarms.get(name, 0)), name)


def review(
    pipeline: Pipeline, now: float, raised: Raised = _UNKNOWN, *, verbose: bool = False
) -> Iterator[str]:
    """Those findings as lines. Each stream's are one paragraph."""
    placed = findings_in(pipeline, now, raised, verbose=verbose)
    for (monitor, stream), group in groupby(placed, lambda each: (each.monitor, each.stream)):
        where = f"{monitor}: " if monitor else ""
        if stream is not None:
            yield f"{where}{stream!r}: {' '.join(say(each.finding) for each in group)}"
            continue
        for finding, *_ in group:
            yield f"{'warning: ' * (finding.severity == 'warning')}{where}{say(finding)}"


def _totals(found: Survey, hard_alarms: int) -> Finding:
    view = found.view
    if not ((view.exposure > view.unheeded).any() or found.ledger.alarmed.any()):
        return warning("nothing_watched")
    return note(
        "totals",
        alarms=int(found.raised.sum()) + hard_alarms,
        alarmed=int(found.ledger.alarmed.sum()),
        still=int(view.in_alarm.sum()),
        streams=len(view),
        readings=int(view.count.sum()),
        budgeted=found.budgeted.sum() * counts_alarms(found.runner.monitor),
    )
