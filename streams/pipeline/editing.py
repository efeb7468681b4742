"""Putting other rules in force on a pipeline.

What an edit takes from a stream goes on the pipeline's shelf, and comes back if later rules can use it. What
belongs on another partition leaves as a parcel.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Ints
from monitors.bank import carry
from monitors.detector.calibration import reference
from streams.config.resolved import ResolvedMonitors, resolve_after
from streams.config.settings import Rules
from streams.migrate.version import FORMAT
from streams.pipeline import reconfigure
from streams.pipeline.announce import announce_closed
from streams.pipeline.batch import Tally, Where
from streams.pipeline.costs import Cost
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.reconfigure import Closing
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state import snapshot
from streams.pipeline.state.parcels import Parcel
from streams.signals import Signal, identify

#: The parcels that a shelf holds for one monitor. Those with the fewest readings make way.
_MOST_SHELVED = 4
#: A name with fewer readings behind its baseline is not worth a place there.
_FEWEST_SHELVED = 20


class Edited(NamedTuple):
    signals: list[Signal]
    costs: list[Cost]
    #: By monitor: the rows that came back from the shelf.
    restored: dict[str, Ints]


def edit(pipeline: Pipeline, rules: Rules, where: Where, settled: ResolvedMonitors | None = None) -> Edited:
    """Go on under other rules, keeping all that the edit leaves valid."""
    old_rules, old_runners, shelf = pipeline.rules, pipeline.runners, pipeline.shelf
    pipeline.renew(
        rules, settled or resolve_after(rules, old_rules, pipeline.resolved, lambda monitor: "in_message")
    )
    done, closing, pipeline.shelf = Edited([], [], {}), _closing(pipeline, where), []
    changes = []
    for name, old in old_runners.items():
        new = pipeline.runners.get(name)
        if new:
            reconfigure.copy_joins(old, new, rules.wanted.context)
        if new and reconfigure.is_same(old, new):
            reconfigure.copy(old, np.arange(len(old.bank)), new)
            continue
        fates, alarmed = reconfigure.fates(old, new), old.bank.view.in_alarm
        changes += [(old, effect, rows, alarmed) for effect, rows in fates.items()]
        lost = np.concatenate([rows for effect, rows in fates.items() if effect != "restarted"])
        _shelve(pipeline, old, old_rules, np.sort(lost))
        done.signals.extend(closing(old, old.bank.close(fates["unwatched"], "expired")))
        if new:
            done.signals.extend(closing(old, reconfigure.carry_over(old, new, fates)))
    for parcel in shelf:
        _take_back(pipeline, parcel, closing, done)
    for old, effect, rows, alarmed in changes:
        if effect == "relearned" and len(back := done.restored.get(old.monitor.name, rows[:0])):
            returned = pipeline.runners[old.monitor.name].stream_index.spans(back)
            rows = np.setdiff1d(rows, old.stream_index.rows(old.stream_index.names.ids(returned)))
        if len(rows):
            done.costs.append(Cost.of(old, effect, rows, int(alarmed[rows].sum())))
    done.costs.extend(
        Cost.of(pipeline.runners[name], "restored", rows, 0) for name, rows in done.restored.items()
    )
    return done


def put_by(pipeline: Pipeline, where: Where) -> list[Signal]:
    """Clear the alarms of a partition whose topic is no longer read. It keeps its baselines."""
    return [
        signal
        for runner in pipeline.runners.values()
        for signal in _closing(pipeline, where)(runner, carry.rest(runner.bank, np.arange(len(runner.bank))))
    ]


def _pack(pipeline: Pipeline, runner: MonitorRunner, rules: Rules, rows: Ints, *, at_rest: bool) -> Parcel:
    """A copy of some streams of a `runner` that was made under `rules`. One `at_rest` has no open alarm."""
    monitor, name = runner.monitor, runner.monitor.name
    files = {path: reference(rules.files[path]) for path in monitor.baseline.files}
    alone = replace(rules, monitors=(monitor,), files=files)
    part = Pipeline(alone, pipeline.topic, Tally(), {name: runner.resolved}, {name: runner.bank.stored_plans})
    reconfigure.move(runner, rows, part.runners[name], lambda runner, events: [])
    if at_rest:
        carry.rest(part.runners[name].bank, np.arange(len(rows)))
    part.namesakes.adopt(pipeline.namesakes)
    for alarm in map(runner.ledger.alarm_id, rows[runner.ledger.alarmed[rows]].tolist()):
        for signal in (alarm, identify("clear", alarm)):
            if lesson := pipeline.lessons.get(signal):
                part.lessons.add(signal, lesson, rules.limits.streams_per_partition)
    sections = snapshot.Snapshots(part).take(full=True)[1]
    return Parcel(
        name, FORMAT, b"".join(sections), pipeline.clock, float(reconfigure.experience(runner)[rows].sum())
    )


def send_away(pipeline: Pipeline, leaving: Mapping[str, Mapping[int, Ints]]) -> dict[int, list[Parcel]]:
    """Give up some rows of each monitor, as parcels for the partitions that they are listed under."""
    parcels: dict[int, list[Parcel]] = {}
    kept: dict[str, Ints] = {}
    for name, by_partition in leaving.items():
        runner = pipeline.runners[name]
        has_state = (reconfigure.experience(runner) > 0) | runner.bank.view.in_alarm
        worth_sending = has_state | (runner.ledger.paused_until > 0)
        for partition, rows in by_partition.items():
            if len(some := rows[worth_sending[rows]]):
                parcel = _pack(pipeline, runner, pipeline.rules, some, at_rest=False)
                parcels.setdefault(partition, []).append(parcel)
            kept[name] = np.setdiff1d(kept.get(name, np.arange(len(runner.bank))), rows)
    if kept:
        pipeline.keep_only(kept)
    return parcels


def take_in(pipeline: Pipeline, parcel: Parcel, where: Where) -> list[Signal]:
    """Go on with the streams that another partition has sent."""
    done = Edited([], [], {})
    _unpack(pipeline, replace(parcel, made=pipeline.clock), _closing(pipeline, where), done)
    return done.signals


def _take_back(pipeline: Pipeline, parcel: Parcel, closing: Closing, done: Edited) -> None:
    if parcel.monitor in pipeline.runners:
        _unpack(pipeline, parcel, closing, done)
    else:
        _put_on_shelf(pipeline, parcel)


def _unpack(pipeline: Pipeline, parcel: Parcel, closing: Closing, done: Edited) -> None:
    """Take the streams that the pipeline's rules can use. The rest go on the shelf."""
    part = snapshot.restore([parcel.snapshot], pipeline.topic, Tally(), parcel.format)
    old, new = part.runners[parcel.monitor], pipeline.runners.get(parcel.monitor)
    rows = np.setdiff1d(np.arange(len(old.bank)), old.stream_index.find(parcel.unless))
    usable = reconfigure.usable(old, new)[rows]
    if new and usable.any():
        moved, signals = reconfigure.move(old, rows[usable], new, closing)
        done.signals.extend(signals)
        if len(moved):
            done.restored[parcel.monitor] = np.union1d(done.restored.get(parcel.monitor, moved), moved)
        pipeline.namesakes.adopt(part.namesakes)
        for signal, lesson in part.lessons.save(full=True).items():
            pipeline.lessons.add(signal, lesson, pipeline.rules.limits.streams_per_partition)
    _shelve(pipeline, old, part.rules, rows[~usable], parcel.made)
    done.signals.extend(closing(old, old.bank.close(rows[~usable], "expired")))
    pipeline.reshaped = True


def _shelve(
    pipeline: Pipeline, runner: MonitorRunner, rules: Rules, rows: Ints, made: int | None = None
) -> None:
    view = runner.bank.view
    rows = rows[(view.charting | (view.learned_from >= _FEWEST_SHELVED))[rows]]
    if len(rows) and runner.bank.baseline.learn:
        parcel = _pack(pipeline, runner, rules, rows, at_rest=True)
        _put_on_shelf(pipeline, replace(parcel, made=made or pipeline.clock))


def _put_on_shelf(pipeline: Pipeline, parcel: Parcel) -> None:
    pipeline.shelf.append(parcel)
    if len(own := [each for each in pipeline.shelf if each.monitor == parcel.monitor]) > _MOST_SHELVED:
        pipeline.shelf.remove(min(own, key=lambda each: each.readings))


def _closing(pipeline: Pipeline, where: Where) -> Closing:
    return partial(announce_closed, arrival=pipeline.clock, where=where)
