"""The audit of an `auto` monitor as a finding: what was budgeted, what was expected and what was raised."""

from collections.abc import Iterable

from monitors.findings import Finding, note, warning
from streams.incidents.audit import MonitorAudit, audits_of
from streams.incidents.record import Incident
from streams.pipeline.pipeline import Pipeline


def of_auto(pipeline: Pipeline, incidents: Iterable[Incident]) -> dict[str, MonitorAudit]:
    """The audits of a run's `auto` monitors."""
    return {name: each for name, each in audits_of(pipeline, incidents).items() if each.unit == "incidents"}


def finding_of(audit: MonitorAudit) -> Finding:
    budgeted, expected = audit.budgeted, audit.expected
    if audit.is_over:
        unexcused = audit.false + audit.unjudged
        return warning("over_forecast", unexcused=unexcused, budgeted=budgeted, expected=expected)
    return note("audit", raised=audit.raised, budgeted=budgeted, expected=expected)
