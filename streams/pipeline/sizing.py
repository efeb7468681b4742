"""A bank's measure of a move, as the `Sizes` that signals, incidents and pages share."""

from collections.abc import Iterable, Iterator

import numpy as np

from monitors.bank import BankView, Event
from monitors.bank.events import Level
from monitors.bank.moves import EASED, Move
from monitors.charts.base import Side
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.ledger import Ledger, Yardstick
from streams.signals import shown_by, words_of_statistic
from streams.sizes import Sizes


def yardstick_of(alarm: Event) -> Yardstick | None:
    """None if an alarm has no size, as that of a stuck sensor, a state or a pattern has not."""
    if not (alarm.move and alarm.measure and alarm.baseline and alarm.change):
        return None
    field, side, statistic = alarm.move.field, alarm.side, alarm.account and alarm.account.statistic
    sd = alarm.baseline.sd[field]
    if alarm.hard:  # which bounds a counter's total or a count, and not the rate
        return None if alarm.measure == "rate" else Yardstick(alarm.measure, sd, 0.0, True, sd)
    if shown_by(side, alarm.baseline, alarm.change.estimate) in ("stuck", "rougher", "smoother"):
        return None
    if not side.startswith("mean") and (alarm.rule or words_of_statistic(alarm)):
        return None
    aside = statistic == "rate" or "{}" not in (alarm.phrase or "{}")
    own_sd = alarm.account.own_sd if alarm.account else sd
    return Yardstick(alarm.measure, sd, alarm.change.estimate.sd[field], aside, own_sd)


def sizes_of(yardstick: Yardstick, side: Side, move: Move, fields: tuple[str, ...]) -> Sizes:
    """Those of an alarm on `side` that is open."""
    measure, sd, at_alarm, aside, own_sd = yardstick
    sd = sd if move.was is None else own_sd
    latest, extreme = move.spreads or (at_alarm, at_alarm)
    extreme = (min if side == "spread_down" else max)(extreme, at_alarm)
    shown = shown_by(side, Level((0.0,), (sd,)), Level((move.peak,), (extreme,)))
    if side == "spread_down" or (shown == "noisier" and len(fields) < 2):
        alarm, peak, now = (_figure(each - sd) for each in (at_alarm, extreme, latest))
        trend = "recovering" if peak and now / peak < EASED / 2 else None
        return Sizes(of="noise", sd=_figure(sd), alarm=alarm, peak=peak, now=now, trend=trend)  # type: ignore[arg-type]
    of = "expected" if measure == "level" and move.was is None else measure
    return Sizes(
        of=of,
        sd=_figure(sd),
        alarm=_figure(move.alarm),
        peak=_figure(move.peak),
        now=_figure(move.now),
        trend=move.trend,
        was=None if of == "expected" or move.was is None else float(f"{move.was:.12g}"),
        field=fields[move.field] if len(fields) > 1 else None,
        aside=aside,
    )


def open_sizes(runner: MonitorRunner, row: int, view: BankView | None = None) -> Sizes | None:
    """Those of a stream's open alarm, just now. `row` is in `view`, if that is a copy of some streams."""
    view = runner.bank.view if view is None else view
    ledger = Ledger(view)
    if not (view.in_alarm[row] and (yardstick := ledger.yardstick(row))):
        return None
    return sizes_of(yardstick, ledger.side(row), view.move(row), runner.monitor.fields)


def all_open_sizes(runners: Iterable[MonitorRunner]) -> Iterator[tuple[str, Sizes]]:
    """Those of every open alarm that has them, with its id."""
    for runner in runners:
        view, ledger = runner.bank.view, runner.ledger
        for row in np.flatnonzero(view.in_alarm).tolist():
            if sizes := open_sizes(runner, row, view):
                yield ledger.alarm_id(row), sizes


def _figure(value: float) -> float:
    return float(f"{value:.6g}")
