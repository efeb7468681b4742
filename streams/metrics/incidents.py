"""The gauges of incidents. Every worker has them all, so an alert does not notice the loss of one."""

import time
from collections import Counter
from collections.abc import Callable

from streams.control.command_log import CommandLog
from streams.control.commands import Pause
from streams.incidents.account import headline
from streams.incidents.audit import MonitorAudit
from streams.incidents.paging import OLDER, Pager
from streams.incidents.record import Alarm
from streams.incidents.service.grouping import Grouping
from streams.metrics.catalogue import Families
from streams.pipeline.state.stream_index import matcher

#: A worker that has not read the incident topic for so many seconds may page for what has been acknowledged.
_OUT_OF_DATE = 120.0


def add_incidents(families: Families, grouping: Grouping, pager: Pager, log: CommandLog, url: str) -> None:
    """Links lead to the page at `url`."""
    add, store, now = families.add, grouping.store, time.monotonic()
    if (grouped_at := grouping.grouped_at) is not None:
        add("grouping_stale_seconds", now - grouped_at)
    add("incidents_stale_seconds", now - (store.current_at or store.made_at))
    if store.current_at is None or now > store.current_at + _OUT_OF_DATE:
        return
    states = Counter(
        card.verdict or "unjudged" if not card.is_open else "acknowledged" if card.acknowledged else "new"
        for card in store.archive.cards()
        if not card.merged_into
    )
    for state in ("new", "acknowledged", "real", "planned", "false", "unjudged"):
        add("incidents", states[state], state=state)
    pages, page = pager.pages(time.time(), _pauses(log)), f"{url.rstrip('/')}/"
    floods = Counter(each.flood for each in pages.named)
    for each in pages.named:
        own = {"incident": each.id, "asset": each.asset, "flood": each.flood, "severity": each.severity}
        add("incident", 1, **each.labels | own)
        words = {"headline": headline(each), "summary": each.summary}
        add("incident_info", 1, incident=each.id, **words, link=f"{page}#incident={each.id}")
    for (flood, severity, labels), count in pages.unnamed.items():
        add("incidents_unnamed", count, **dict(labels) | {"flood": flood, "severity": severity})
        floods[flood] += count
    for flood in {each.flood for each in pages.unnamed}:
        add("flood_incidents", floods[flood], flood=flood, link=page + f"#flood={flood}" * (flood != OLDER))


def add_audit(families: Families, audit: MonitorAudit) -> None:
    add, monitor = families.add, audit.monitor
    for verdict in ("real", "planned", "false", "unjudged"):
        add("audit_incidents", getattr(audit, verdict), monitor=monitor, verdict=verdict)
    add("audit_incidents_budgeted", audit.budgeted, monitor=monitor)
    add("audit_incidents_expected", audit.expected, monitor=monitor)


def _pauses(log: CommandLog) -> Callable[[Alarm], bool] | None:
    """Whether an alarm's stream is paused now, by the last command for it. None if no stream is."""
    pauses, now = [each.action for each in log.commands if isinstance(each.action, Pause)], time.time_ns()
    first = next((place for place, pause in enumerate(pauses) if pause.until > now), None)
    if first is None:
        return None
    tests = [(pause, matcher(pause.streams)) for pause in reversed(pauses[first:])]

    def is_paused(alarm: Alarm) -> bool:
        own = (p for p, matches in tests if p.monitor in (None, alarm.monitor) and matches(alarm.stream))
        return next((pause.until > now for pause in own), False)

    return is_paused
