"""The fleet's table and totals, from runners or from the tables of several workers."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np

from monitors.findings import Finding
from streams.config.monitor import Monitor
from streams.incidents.audit import MonitorAudit
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.alarm_counts import by_verdict
from streams.pipeline.status import findings
from streams.pipeline.status.directory import Directory
from streams.pipeline.status.forecast import Forecast, combined
from streams.pipeline.status.standing import Standing, highest
from streams.pipeline.status.survey import STATES
from streams.signals import Signal
from streams.views.audit import finding_of
from streams.views.describe import row_of
from streams.views.models import ChartName, FleetView, Matches, MonitorView, StreamRow
from streams.views.points import Points
from streams.views.promise import Promise, in_plain_words
from streams.views.wording import worded

LATEST_SIGNALS = 30
_FINDINGS = 12
#: The findings that come from an audit or a forecast, and are made again from those of all the workers.
_OF_THE_WHOLE = ("over_forecast", "outlook", "short_history")
#: Streams that are named among a pattern's matches.
_NAMED = 50


class FleetQuery(msgspec.Struct, forbid_unknown_fields=True):
    """Which streams to list."""

    search: Annotated[str, msgspec.Meta(max_length=256)] = ""
    state: str | None = None
    monitor: str | None = None
    asset: str | None = None
    limit: Annotated[int, msgspec.Meta(ge=0, le=500)] = 50
    local: bool = False

    def __post_init__(self) -> None:
        if self.state not in (None, *STATES):
            raise ValueError(f"state must be one of {', '.join(STATES)}, not {self.state!r}")


def table(
    standings: list[tuple[MonitorRunner, Standing]],
    query: FleetQuery,
    signals: Mapping[str, Signal],
    directory: Directory,
) -> tuple[dict[str, int], list[StreamRow]]:
    """How many streams that match the search are in each state, and the worst of those in the wanted one."""
    counts, worst = np.zeros(len(STATES), np.int64), []
    assets = directory.of([(runner, len(standing)) for runner, standing in standings]) if query.asset else []
    for place, (runner, standing) in enumerate(standings):
        if query.monitor in (None, runner.monitor.name):
            rows = standing.search(list(dict.fromkeys(query.search.split())))
            if query.asset:
                rows = rows[assets[place][rows] == directory.number(query.asset)]
            counts += np.bincount(standing.survey.state[rows], minlength=len(STATES))
            rows = rows[standing.survey.in_state(query.state)[rows]] if query.state else rows
            worst += [
                (runner, standing, row) for row in rows[highest(standing.urgency[rows], query.limit)].tolist()
            ]
    urgency = np.array([standing.urgency[row] for _, standing, row in worst])
    return dict(zip(STATES, counts.tolist(), strict=True)), _worst_first(
        row_of(Points(runner, row, runner.bank.trace.read(row)), standing, signals)
        for runner, standing, row in map(worst.__getitem__, highest(urgency, query.limit))
    )


def matches_in(runners: list[MonitorRunner], pattern: str, now: float, *, applied: bool) -> Matches:
    """The streams that a command for `pattern` would touch."""
    found = Matches(count=0, paused=0, streams=[], applied=applied)
    for runner in runners:
        until = runner.ledger.paused_until
        rows = runner.stream_index.find(pattern)
        rows = rows[rows < len(until)]
        found.count += len(rows)
        found.paused += int((until[rows] > now * 1e6).sum())
        found.streams += [
            ChartName(runner.monitor.name, *each) for each in runner.stream_index.streams(rows[:_NAMED])
        ]
    return merged_matches([found])


def merged_matches(parts: list[Matches]) -> Matches:
    names = (name for part in parts for name in part.streams)
    return Matches(
        count=sum(part.count for part in parts),
        paused=sum(part.paused for part in parts),
        streams=sorted(names, key=lambda name: (name.stream, name.monitor))[:_NAMED],
        applied=all(part.applied for part in parts),
    )


def monitor_view(
    monitor: Monitor,
    standings: list[Standing],
    promise: Promise | None,
    hard_alarms: int,
    audit: MonitorAudit | None,
    more: Sequence[Finding] = (),
) -> MonitorView:
    """A monitor's totals over its runners. `more` are findings that no one runner can make."""
    found = [*findings.of_monitor([standing.survey for standing in standings]), *more]
    forecast = combined(standing.forecast for standing in standings)
    # The promise's own forecast is for streams that have not been seen.
    outdated = [each.text for each in promise.findings if each.code in _OF_THE_WHOLE] if promise else []
    return MonitorView(
        name=monitor.name,
        chart=monitor.chart,
        severity=monitor.severity,
        promise=[line for line in promise.lines if not (forecast and line in outdated)] if promise else None,
        summary=in_plain_words(monitor, promise) if promise else None,
        states=_summed(standing.counts for standing in standings),
        **_said(found, audit, forecast),
        hard_alarms=hard_alarms,
        audit=by_verdict([standing.alarm_counts for standing in standings]),
        audit_budgeted=sum(standing.alarm_counts.budgeted for standing in standings),
        **_totals(standings, "raised", "budgeted", "silent", "doubted"),
    )


def merged(fleets: list[FleetView], limit: int) -> FleetView:
    """One fleet from the parts that the workers hold. The first part is this worker's."""
    monitors: dict[str, list[MonitorView]] = {}
    for monitor in (monitor for fleet in fleets for monitor in fleet.monitors):
        monitors.setdefault(monitor.name, []).append(monitor)
    return msgspec.structs.replace(
        fleets[0],
        workers=[worker for fleet in fleets for worker in fleet.workers],
        monitors=[_merged_monitor(parts) for parts in monitors.values()],
        matching=sum(fleet.matching for fleet in fleets),
        matching_states=_summed(fleet.matching_states for fleet in fleets),
        streams=_worst_first(row for fleet in fleets for row in fleet.streams)[:limit],
        signals=_newest_first(signal for fleet in fleets for signal in fleet.signals)[:LATEST_SIGNALS],
    )


def _merged_monitor(parts: list[MonitorView]) -> MonitorView:
    found = (each for part in parts for each in part.findings if each.code not in _OF_THE_WHOLE)
    return msgspec.structs.replace(
        parts[0],
        states=_summed(part.states for part in parts),
        **_said(found, parts[0].incident_audit, combined(part.forecast for part in parts)),
        audit={kind: sum(part.audit.get(kind, 0) for part in parts) for kind in parts[0].audit},
        **_totals(parts, "raised", "budgeted", "silent", "doubted", "hard_alarms", "audit_budgeted"),
    )


def _said(found: Iterable[Finding], audit: MonitorAudit | None, forecast: Forecast | None) -> dict[str, Any]:
    """The fields of a monitor's view that its findings go into, or come from."""
    once = findings.merged(found)[:_FINDINGS]
    once += [finding_of(audit)] if audit and audit.is_over else []
    once += [forecast.finding] if forecast else []
    said = [worded(finding) for finding in once]
    doubts = [finding.text for finding in said if finding.severity == "warning"]
    return {"findings": said, "doubts": doubts, "incident_audit": audit, "forecast": forecast}


def _totals(parts: Sequence[object], *names: str) -> dict[str, Any]:
    return {name: sum(getattr(part, name) for part in parts) for name in names}


def _summed(counts: Iterable[dict[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for each in counts:
        total.update(each)
    return {state: total[state] for state in STATES}


def _worst_first(rows: Iterable[StreamRow]) -> list[StreamRow]:
    return sorted(rows, key=lambda row: (-row.urgency, row.stream, row.monitor))


def _newest_first(signals: Iterable[Signal]) -> list[Signal]:
    once = {signal.id: signal for signal in signals}.values()
    return sorted(once, key=lambda signal: (signal.time or "").rstrip("Z"), reverse=True)
