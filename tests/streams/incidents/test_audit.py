"""The audit counts the incidents of `auto`, and the alarms of a named chart."""

import numpy as np
import pytest
from msgspec.structs import replace

from streams.incidents.audit import Audit, audit_of, audits_of
from streams.incidents.review import review_of
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import Snapshots, restore
from tests.streams.incidents.test_grouping import DAY, grouped
from tests.support.alarms import episode
from tests.support.feeding import GIVEN, START, Log, monitor

TABLES = monitor(name="a", chart="auto") + monitor(name="b", chart="auto") + monitor(GIVEN, name="named")


def auto(stream, at, monitor="a", **fields):
    return episode(stream, at, at + 9, chart="auto", monitor=monitor, **fields)


def on_day(day):
    return np.array([(START + day * 86400) * 10**9])


@pytest.fixture
def pipeline():
    made = Log(TABLES).pipeline
    for name in ("a", "b", "named"):
        made.alarm_counts[name].allow(0.01, on_day(0))
    made.alarm_counts["a"].expected = 0.5
    return made


def test_a_wide_fault_that_comes_again_counts_once_and_a_hard_limit_not_at_all(pipeline):
    incidents = grouped(
        *(auto(f"p/{n}", 100 + n) for n in range(9)),
        auto("p/0", 104, monitor="b"),
        auto("p/0", 3 * DAY, repeat=True),
        auto("q/0", 100, hard_limit=True),
        *(episode("r/0", at, at + 9, monitor="named") for at in (100, 130)),
    )
    counted = {name: (each.unit, each.raised) for name, each in audits_of(pipeline, incidents).items()}
    assert counted == {"a": ("incidents", 1), "b": ("incidents", 1), "named": ("alarms", 2)}
    assert audit_of(pipeline, incidents) == Audit(pytest.approx(0.03), pytest.approx(0.52), 3)


def test_over_budget_means_more_unexcused_incidents_than_were_budgeted_or_forecast(pipeline):
    def is_over(name, count, verdict=None):
        incidents = grouped(*(auto(f"p{n}/0", 100, monitor=name) for n in range(count)))
        return audits_of(pipeline, [replace(each, verdict=verdict) for each in incidents])[name].is_over

    assert (is_over("b", 3), is_over("a", 3), is_over("a", 6)) == (True, False, True)
    assert (is_over("a", 6, "false"), is_over("a", 6, "real")) == (True, False)


def test_the_review_has_the_forecast_of_its_period():
    day = START // 86400
    budgets, forecasts = [{"a": {day: 0.1, day + 1: 0.1}}], [{"a": {day: 3.0, day + 1: 1.0}}] * 2
    incidents = grouped(auto("p/0", DAY + 100), auto("p/1", DAY + 101))
    (audit,) = review_of(incidents, budgets, START + 86400, START + 2 * 86400, forecasts).alarms
    assert (audit.unit, audit.unjudged, audit.budgeted, audit.expected) == ("incidents", 1, 0.1, 2.0)


def test_the_forecast_of_each_day_outlasts_a_restart(pipeline):
    snapshots = Snapshots(pipeline)
    sections = snapshots.take(full=True)[1]
    pipeline.alarm_counts["a"].expect(0.25, on_day(1))
    is_full, more = snapshots.take(full=False)
    assert not is_full
    assert restore(sections + more, "t", Tally()).alarm_counts == pipeline.alarm_counts
