"""What there is to know about a monitor's streams, for the terminal, the log, the page and the report.

A finding about some streams has two more figures: their `count`, and the `names` of the first few.
"""

from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from monitors.arrays import Bools, Ints
from monitors.baseline.base import findings_of
from monitors.findings import Finding, note, warning
from streams.pipeline import batch
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.survey import STATES, Survey, is_over_budget, never_opened

#: The streams that a finding names.
NAMED = 20


def about(finding: Finding, names: Sequence[str], count: int) -> Finding:
    """The finding, as true of `count` streams."""
    return msgspec.structs.replace(
        finding, figures=finding.figures | {"names": names[:NAMED], "count": count}
    )


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Each finding once, about all the streams that it was about."""
    once: dict[bytes, Finding] = {}
    for each in findings:
        key = msgspec.json.encode([each.code, each.figures | {"names": None, "count": None}])
        if key in once and "names" in each.figures:
            ours, theirs = once[key].figures, each.figures
            once[key] = about(each, ours["names"] + theirs["names"], ours["count"] + theirs["count"])
        once.setdefault(key, each)
    return list(once.values())


def of_monitor(surveys: Sequence[Survey]) -> list[Finding]:
    """The warnings about one monitor, over the partitions that it was surveyed on."""
    found = merged(finding for survey in surveys for finding in _of_partition(survey))
    runners = [survey.runner for survey in surveys if len(survey.runner.bank)]
    if runners and not any(runner.is_taught for runner in runners):
        ((stream, _),) = runners[0].stream_index.streams(np.zeros(1, np.int64))
        found += runners[0].bank.blueprint.misfit(stream)
    if never_opened(surveys):
        found.append(warning("never_open", gates=msgspec.to_builtins(runners[0].monitor.gates)))
    if is_over_budget(surveys) and not any(survey.doubts["over_budget"].any() for survey in surveys):
        found.append(warning("monitor_over_budget"))
    return found


def of_stream(survey: Survey, row: int) -> list[Finding]:
    """All that is known of one stream: its doubts, and what it has learned."""
    doubts = [finding for finding, _ in _doubts(survey, np.array([row]))]
    learned = survey.runner.describe(row)["findings"] if survey.view.charting[row] else []
    untrue = ("smallest_step",) if STATES[survey.state[row]] == "unwatched" else ()
    return doubts + [finding for finding in learned if finding not in doubts and finding.code not in untrue]


def why_not_watched(survey: Survey, row: int) -> Finding:
    """The reason that a stream is in the state `unwatched` or `idle`."""
    runner = survey.runner
    if wait := runner.waits.reason(int(runner.stream_index.keys(np.array([row]))[0])):
        return warning("waits_for", input=wait[0], trouble=wait[1])
    if not survey.view.idle[row]:
        doubts = (finding for finding, _ in _doubts(survey, np.array([row])))
        return next((each for each in doubts if each.code == "hardly_charted"), warning("lacks_driver"))
    gates = [gate.field for gate in runner.monitor.gates]
    return note("gate_shut", fields=gates) if gates else note("awaits_reading")


def of_input(tally: batch.Tally) -> Iterator[Finding]:
    """The readings that were read, but that a monitor left out."""
    counts = {reason: tally.rejected[reason] for reason in batch.REASONS}
    counts |= {reason: tally.screened[reason] for reason in ("missing", "not_a_number")}
    return (warning("left_out", reason=reason, readings=count) for reason, count in counts.items() if count)


def at_end(survey: Survey, tally: batch.Tally) -> Iterator[Finding]:
    """The warnings about one monitor once its input has ended, when a stream that is learning never will."""
    runner, view = survey.runner, survey.view
    if not len(view) and not any(runner.waits):
        yield warning("no_match", wanted=runner.monitor.fields or runner.monitor.streams)
    if (steps := tally.steps_back[runner.monitor.name]) > view.count.sum() / 2:
        yield warning("time_reversed")
    elif steps:
        yield warning("time_stepped_back", times=steps)
    unseen = (view.exposure == 0) & ~survey.ledger.alarmed & ~survey.in_state("unwatched")
    gated = view.idle & (view.count == 0)
    for finding, among in (
        (warning("too_short", needed=runner.bank.layout.learn), ~view.charting & ~gated),
        (warning("only_baseline"), view.charting & ~gated),
        (warning("always_gated"), gated),
    ):
        if len(rows := np.flatnonzero(unseen & among)):
            yield _about_rows(finding, runner, rows)
    yield from of_monitor([survey])


def _of_partition(survey: Survey) -> Iterator[Finding]:
    runner = survey.runner
    for wait in runner.waits:
        yield about(warning("waiting", input=wait.input, trouble=wait.trouble), [wait.example], wait.streams)
    rows = np.flatnonzero(survey.in_state("unwatched") & ~survey.doubts["hardly_charted"])
    if len(rows := rows[~runner.waits.among(runner.stream_index.keys(rows))]):
        yield _about_rows(warning("lacks_driver"), runner, rows)
    if runner.explaining and len(rows := runner.explaining.peerless()):
        yield _about_rows(warning("peerless", fields=runner.monitor.peer_fields), runner, rows)
    if (refused := runner.assets.room.refused(runner.monitor.name)) is not None:
        yield warning("full", streams=len(runner.bank), refused=refused)
    for finding, rows in _doubts(survey, np.flatnonzero(survey.in_doubt)):
        yield _about_rows(finding, runner, rows)


def _doubts(survey: Survey, rows: Ints) -> Iterator[tuple[Finding, Ints]]:
    """A finding for each of the survey's doubts, with those of `rows` that it is true of."""
    view, bank = survey.view, survey.runner.bank

    def among(wanted: Bools) -> Ints:
        return rows[wanted[rows]]

    flags = view.flags[flawed := among(survey.doubts["baseline"])]
    for bit in range(int(flags.max(initial=0)).bit_length()):
        if len(own := flawed[flags >> bit & 1 > 0]):
            yield from ((each, own) for each in findings_of(1 << bit) if each.severity == "warning")
    if len(own := among(survey.doubts["off_pace"])):
        pace = view.pace[own[0]] / 1e6 if len(own) == 1 else None
        yield warning("off_pace", seconds=pace, follows=bank.plans.by_interval), own
    if len(own := among(survey.doubts["hardly_charted"])):
        share = 1 - view.unheeded[own].sum() / view.exposure[own].sum()
        yield warning("hardly_charted", share=share, warms_up=view.warm_up[own[0]] > 0), own
    if len(own := among(survey.doubts["over_budget"])):
        yield warning("over_budget"), own
    if len(own := among(survey.doubts["raised_limits"])):
        yield warning("raised_limits"), own


def _about_rows(finding: Finding, runner: MonitorRunner, rows: Ints) -> Finding:
    return about(finding, [stream for stream, _ in runner.stream_index.streams(rows[:NAMED])], len(rows))
