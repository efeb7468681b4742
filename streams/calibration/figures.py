"""What a calibration and its backtest came to, as JSON values."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from monitors.baseline.audit import over_budget
from monitors.detector.calibration import name_of
from monitors.detector.from_history import MOST_IN_ALARM, RAISES
from streams.calibration.backtest import DAY, Backtest, Known, Period, Raised, Suspect
from streams.calibration.learning import Learning, few
from streams.formats.files.rows import listed
from streams.incidents.record import Incident
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.forecast import forecast_of
from streams.signals import timestamp
from streams.views.wording import sentences
from streams.wording import roughly

Figures = dict[str, Any]

MONTH = 30 * DAY
#: The rule of three: no alarm where the budget allows three shows, at 95%, that the rate is within it.
_VOUCHING = 3.0
_NAMED, _BLUNT = 5, 5


def figures_of(backtest: Backtest, learning: Learning, suspects: list[Suspect]) -> Figures:
    """The periods that no calibration watched count only where there is no other."""
    history, runners = backtest.history, learning.pipeline.runners
    whole = [each for each in backtest.periods if each.is_whole]
    periods = [each for each in whole if each.is_calibrated] or whole
    false = {id(period): list(backtest.false_incidents(period, suspects)) for period in whole}
    counted = [each for period in periods for each in false[id(period)]]

    def when(time: int) -> str | int | None:
        return timestamp(time // 10**9 * 10**9) if history.is_timed else time // 10**9

    def totals(some: list[Period], monitor: str | None) -> Figures:
        names = [name for name in runners if monitor in (None, name)]
        incidents = [incident for period in some for incident, _ in false[id(period)]]
        return {"start": when(some[0].start), "end": when(some[-1].end)} | _totals(
            some, incidents, names, history.is_timed
        )

    def span(asset: str, start: int, end: int, summary: str) -> Figures:
        return {"asset": asset, "start": when(start), "end": when(min(end, history.end)), "summary": summary}

    def left_out(each: Suspect) -> Figures:
        return span(each.asset, each.stretch.start, each.stretch.end, each.summary) | {"stream": each.stream}

    monitors = []
    for name, runner in runners.items():
        own = totals(periods, name)
        streams = _streams(learning, runner, periods, [raised for _, each in counted for raised in each])
        warnings = list(_doubts(own, streams))
        vouched = bool(streams) and not warnings
        forecast = forecast_of(runner) if history.is_timed else None
        monitors.append(
            {
                "monitor": name,
                "backtest": own,
                "correction": runner.bank.correction,
                "next_month": forecast and {"expected": forecast.month, "budgeted": forecast.budgeted},
                "streams": streams,
                "vouched": vouched,
                "warnings": [*warnings, *_unlearned(runner, streams), *_blunt(streams)],
            }
        )
    return {
        "history": {"start": when(history.start), "end": when(history.end), "readings": history.readings},
        "backtest": totals(periods, None),
        "periods": [totals([each], None) | {"calibrated": each.is_calibrated} for each in whole],
        "failures": [_failure(backtest, each) for each in backtest.known if each.event.verdict == "real"],
        "planned": [
            span(each.event.asset, each.stretch.start, each.stretch.end, each.event.note)
            for each in backtest.known
            if each.event.verdict == "planned" and each.stretch.start < history.end
        ],
        "false_incidents": [span(i.asset, own[0].onset, own[0].cleared, i.summary) for i, own in counted],
        "suspects": [left_out(each) for each in suspects if not each.is_old_level],
        "old_levels": [left_out(each) for each in suspects if each.is_old_level],
        "monitors": monitors,
        "warnings": list(_unmatched(backtest)),
    }


def _totals(periods: list[Period], incidents: list[Incident], monitors: list[str], is_timed: bool) -> Figures:
    """As in an audit, an incident of `auto` counts once, and each alarm of a named chart counts."""
    alarms = [[a for a in each.alarms if a.monitor in monitors and not a.hard_limit] for each in incidents]
    counts = [period.counts[name] for period in periods for name in monitors]
    found = {
        "incidents": sum(
            any(a.auto for a in own) + sum(a.count for a in own if not a.auto) for own in alarms
        ),
        "budgeted": sum(each.budgeted for each in counts),
        "expected": sum(each.expected or each.budgeted for each in counts),
    }
    months = (periods[-1].end - periods[0].start) / MONTH
    return found | {"a_month": {key: each / months for key, each in found.items()} if is_timed else None}


def _failure(backtest: Backtest, known: Known) -> Figures:
    event, (keys, start, end), caught = known.event, known.stretch, known.caught
    periods = [each for each in backtest.periods if each.start < end and start < each.end]
    watched = any(each.watched.get(key, end) < end for each in periods for key in keys.tolist())
    outcome = "caught" if caught else "missed" if watched else "unwatched" if periods else "outside"
    ends = min(event.end or event.start, backtest.history.end)
    return {
        "asset": event.asset,
        "start": timestamp(event.start),
        "end": event.end and timestamp(ends if periods else event.end),
        "note": event.note,
        "outcome": outcome if len(keys) else "unknown",
        "calibrated": any(each.is_calibrated for each in periods),
        "alarm": caught and timestamp(caught.raised),
        "summary": caught and caught.alarm.summary,
        "days_after_start": caught and (caught.raised - event.start) / DAY,
        "days_before_end": caught and (ends - caught.raised) / DAY,
    }


def _streams(
    learning: Learning, runner: MonitorRunner, periods: list[Period], false: list[Raised]
) -> list[Figures]:
    alarms, in_alarm, found = Counter[object](), Counter[object](), []
    for alarm, *_, readings in false:
        alarms[alarm.chart] += alarm.count * (not alarm.hard_limit)
        in_alarm[alarm.chart] += max(readings - alarm.reading + alarm.began_reading, 0) * (alarm.count == 1)
    name, view = runner.monitor.name, runner.bank.view
    for row, (stream, recipe) in enumerate(runner.stream_index.streams(np.arange(len(view)))):
        if not (view.charting[row] and runner.bank.baseline.learn):
            continue
        chart, findings = (name, stream, recipe), runner.describe(row)["findings"]
        totals = [period.totals[chart] for period in periods if chart in period.totals]
        readings = sum(each.readings for each in totals)
        test = {
            "readings": readings,
            "alarms": alarms[chart],
            "budgeted": sum(each.budgeted for each in totals),
            "in_alarm": in_alarm[chart] / max(readings, 1),
        }
        found.append(
            {
                "stream": stream,
                "recipe": recipe,
                "asset": runner.asset_of(row),
                "readings": int(view.count[row]),
                "raised": float(view.raised[row]),
                "holds": bool(view.raised[row] < RAISES[-1]),
                "detectable": learning.detectable(runner, row),
                "backtest": test,
                "notes": sentences(findings),
                "findings": msgspec.to_builtins(findings),
            }
        )
    return found


def _doubts(totals: Figures, streams: list[Figures]) -> Iterator[str]:
    """Why the backtest does not bear the budget out."""
    incidents, budgeted = totals["incidents"], totals["budgeted"]
    if not streams:
        return
    if budgeted and incidents > budgeted:
        how = " beyond chance" if over_budget([incidents], [budgeted])[0] else ", though within chance"
        most = sorted(streams, key=lambda each: -each["backtest"]["alarms"])[:_NAMED]
        worst = [each["stream"] for each in most if each["backtest"]["alarms"] > 1]
        where = f", most of all on {listed(worst)}" if worst and len(streams) > 1 else ""
        yield f"the backtest is over budget{how}: {incidents:,} where it allows {roughly(budgeted)}{where}"
    if stuck := [each["stream"] for each in streams if each["backtest"]["in_alarm"] > MOST_IN_ALARM]:
        yield f"in alarm for over {MOST_IN_ALARM:.0%} of the backtest: {listed(stuck, _NAMED)}"
    if budgeted < _VOUCHING:
        longer = f"; it takes {roughly(_VOUCHING / budgeted)} times as much" if budgeted else ""
        yield (
            "the history is too short to vouch for the budget: its backtest is allowed only "
            f"{roughly(budgeted)} false alarms{longer}"
        )


def _unlearned(runner: MonitorRunner, streams: list[Figures]) -> Iterator[str]:
    bank = runner.bank
    if failing := [each["stream"] for each in streams if not each["holds"]]:
        yield f"no limit keeps the budget on the history of {listed(failing, _NAMED)}; is it healthy?"
    short = [name_of(*each) for each in runner.stream_index.streams(np.flatnonzero(~bank.view.charting))]
    if not bank.baseline.learn:
        yield "its baseline is given, so it has nothing to learn"
    elif not len(bank):
        yield "no stream of the history is one of its own"
    elif short:
        yield f"under {few(runner)} usable readings, so left to learn as usual: {listed(short, _NAMED)}"


def _blunt(streams: list[Figures]) -> Iterator[str]:
    """Streams that catch far less than the same tag does on other assets."""
    by_tag: dict[str, list[Figures]] = defaultdict(list)
    for each in (each for each in streams if each["detectable"]):
        by_tag[each["stream"].removeprefix(each["asset"])].append(each)
    for alike in (each for each in by_tag.values() if len(each) > 2):
        usual = float(np.median([each["detectable"] for each in alike]))
        if blunt := [each["stream"] for each in alike if each["detectable"] > _BLUNT * usual]:
            yield (
                f"{listed(blunt, _NAMED)} would need over {_BLUNT} times the step of {roughly(usual)} that "
                "other assets catch; if the history has a fault or a repair there, put it in the events"
            )


def _unmatched(backtest: Backtest) -> Iterator[str]:
    if globs := list(
        dict.fromkeys(each.event.asset for each in backtest.known if not len(each.stretch.keys))
    ):
        assets = listed(
            dict.fromkeys(home or name for name, (_, home) in backtest.history.streams.items()), 3
        )
        yield f"the events name {listed(globs, _NAMED)}, but the history has no such asset; it has {assets}"
    history, known = backtest.history, backtest.known
    if known and not any(
        each.stretch.start < history.end and history.start < each.stretch.end for each in known
    ):
        yield "none of the events is within the history, so nothing was left out"
