"""A pipeline's account of itself in words: what it saw, and where its budget cannot be trusted."""

from collections.abc import Iterator

import numpy as np

from monitors.arrays import Ints
from monitors.baseline.audit import over_budget
from monitors.detector.durations import spell
from streams.pipeline import batch
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.survey import Survey, survey
from streams.views.wording import sentences
from streams.wording import counted

_NAMED = 5
_DESCRIBED = 20


def review(pipeline: Pipeline, now: float, described: int = _DESCRIBED) -> Iterator[str]:
    """The lines that end `watch`. They tell what was learned of the first `described` streams."""
    tally = pipeline.tally
    for reason in batch.REASONS:
        if tally.rejected[reason]:
            yield f"not charted: {tally.rejected[reason]:,} {reason}"
    for reason, what in (("missing", "no-value codes"), ("not_a_number", "words in place of numbers")):
        if tally.screened[reason]:
            yield f"not charted: {tally.screened[reason]:,} {reason} ({what})"
    for name, runner in pipeline.runners.items():
        standing, at = survey(runner, now), runner.bank.layout
        view = standing.view
        if not len(view) and (waits := list(runner.waits)):
            yield from (f"{name}: {wait}" for wait in waits)
            continue
        if not len(view):
            yield f"{name}: no stream matches {runner.monitor.fields or runner.monitor.streams!r}"
            continue
        learning = ~view.charting
        for row in np.flatnonzero(~learning)[:described].tolist():
            if notes := sentences(runner.describe(row)["findings"]):
                yield f"{name}: {_some(runner, np.array([row]))}: {' '.join(notes)}"
        learning[
            [row for row in np.flatnonzero(learning & view.idle).tolist() if runner.why_not_charted(row)]
        ] = False
        if learning.any():
            short = _some(runner, np.flatnonzero(learning))
            yield f"{name}: too short to learn from {at.learn:,} readings, so not charted: {short}"
        if tally.steps_back[name]:
            late = ", but for the late readings" * bool(tally.screened["late"])
            yield f"{name}: time stepped back {tally.steps_back[name]:,} times; the order read was kept{late}"
        yield from (f"{name}: {doubt}" for doubt in doubts(runner, standing).values())
        budget = (
            f", where the budget allows {standing.budgeted.sum():.2g} false"
            if standing.budgeted.any()
            else ""
        )
        counts = f"{view.count.sum():,.0f} readings of {counted(len(view), 'stream')}"
        if view.exposure.any() and not ((view.exposure > view.unheeded).any() or standing.raised.any()):
            yield f"{name}: nothing was charted, since all {counts} went to warming up or to cut subgroups"
        elif view.exposure.any() or standing.raised.any():
            yield f"{name}: {counted(standing.raised.sum(), 'alarm')} in {counts}{budget}"
        elif not view.count.any():
            yield f"{name}: nothing was charted, since every reading was gated or left out"
        else:
            advice = "give it more readings, or learn from fewer"
            yield f"{name}: nothing was charted, since all {counts} went to the baseline; {advice}"


def doubts(runner: MonitorRunner, standing: Survey) -> dict[str, str]:
    """The signs that the budget is not being kept, by kind."""
    found = {f"waits for {wait.input}, {wait.trouble}": str(wait) for wait in runner.waits}
    if runner.refused is not None:
        found["full"] = (
            f"there is no room beyond {len(runner.bank):,} streams, so new ones such as "
            f"{runner.refused!r} are "
            "not charted; raise limits.memory_mb or limits.streams_per_partition, or narrow `streams`"
        )
    if standing.off_pace.any():
        rows = np.flatnonzero(standing.off_pace)
        pace = spell(standing.view.pace[rows[0]] / 1e6)
        follows = runner.bank.plans.by_interval and runner.bank.policy.follows_pace
        advice = "its limits follow if that lasts" if follows else "correct `interval`, or relearn"
        found["pace"] = (
            f"the budget in time is off for {_some(runner, rows)}: not at the designed interval "
            f"(the first now sends every {pace}); {advice}"
        )
    view = standing.view
    if len(rows := np.flatnonzero(view.hardly_charted)):
        heeded, offered = (view.exposure - view.unheeded)[rows].sum(), view.exposure[rows].sum()
        needs = (
            "warms up again after each gap" if view.warm_up[rows[0]] else "drops the subgroup that a gap cuts"
        )
        found["little"] = (
            f"only {heeded:,.0f} of {offered:,.0f} readings could raise an alarm on {_some(runner, rows)}, "
            f"since the chart {needs}; "
            + ("lower params.warm_up" if view.warm_up[rows[0]] else "lower params.n")
        )
    if standing.budgeted.any():
        over, at_fault = over_budget(standing.unexcused, standing.budgeted)
        if over or len(at_fault):
            where = f", above all on {_some(runner, at_fault)}" if len(at_fault) else ""
            found["budget"] = (
                f"more alarms than chance explains{where}: real changes, or a baseline that does not fit"
            )
    return found


def _some(runner: MonitorRunner, rows: Ints) -> str:
    names = ", ".join(repr(stream) for stream, _ in runner.stream_index.streams(rows[:_NAMED]))
    return names + (f" and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else "")
