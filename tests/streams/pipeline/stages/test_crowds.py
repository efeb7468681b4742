"""Many explained streams that begin together end their learning in turn."""

from collections import Counter

import numpy as np

from monitors import design
from monitors.bank import Bank
from monitors.baseline.modelled import Modelled
from monitors.explain.records import CROWD
from monitors.words import code_of
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import Snapshots, restore
from tests.monitors.test_explain import siblings
from tests.streams.pipeline.stages.test_explaining import alarms, send
from tests.support.feeding import Log, monitor

LEARN = 120
CONFIG = monitor('explained_by = "*"', f"baseline.learn = {LEARN}", chart="auto", budget="arl = 1e8")


def fleet(assets, count):
    return {f"m{a}/t{t}": line for a in range(assets) for t, line in enumerate(siblings(4, count, a))}


def began_at(log, tags, start=0):
    """For each stream, the readings that it had learned from when it was first charting."""
    began = np.zeros(len(tags), int)
    send(log, tags, slice(start, start + 100))
    for second in range(start + 100, start + LEARN):
        send(log, tags, slice(second, second + 1))
        log.pipeline.finish()
        began[(began == 0) & log.pipeline.runners["m"].bank.view.charting] = second + 1 - start
    return began


def test_a_crowd_ends_in_turn_and_none_later_than_it_would_alone():
    tags, log = fleet(80, 2 * LEARN), Log(CONFIG)
    tags["m79/door"] = np.resize(np.repeat([code_of("shut"), code_of("ajar")], 7), 2 * LEARN)
    for start in (0, LEARN):
        began = began_at(log, tags, start)
        assert (began[:CROWD] == LEARN).all()
        assert began.min() >= LEARN * 7 // 8
        assert max(Counter(began[CROWD:].tolist()).values()) <= 17
        assert (np.ptp(began[:-1].reshape(-1, 4), axis=1) == 0).all()
        assert began[-1] == began[-2] < LEARN
        codes = [each.code for each in log.pipeline.runners["m"].describe(319)["findings"]]
        assert "explained" in codes
        assert "on_change" not in codes
        log.pipeline.relearn(None, "*", log.where(0))


def test_a_few_that_learn_again_take_all_their_readings():
    tags, log = fleet(50, 2 * LEARN), Log(CONFIG)
    send(log, tags, slice(LEARN))
    log.pipeline.finish()
    log.pipeline.relearn(None, "m49/*", log.where(0))
    assert (began_at(log, tags, LEARN)[-4:] == LEARN).all()


def test_a_crowd_takes_the_memory_for_its_baselines_a_little_at_a_time():
    bank, sizes = Bank(design("cusum", arl=1000).chart, Modelled(1000), streams=160), []
    for values in np.ones((300, 160)):
        bank.update(np.arange(160), values)
        sizes.append(len(bank._scratch.cells))
    assert 160_000 <= sizes[-1] < 200_000
    assert np.diff(sizes).max() < 0.1 * sizes[-1]


def test_steps_are_small_only_while_a_crowd_begins_or_ends():
    tags, log, steps = fleet(50, 2 * LEARN), Log(CONFIG), []
    for rows in (slice(2), slice(2, 10), slice(10, 100), slice(100, None)):
        send(log, tags, rows)
        steps.append(log.pipeline.step(10_000))
    assert steps == [4096, 10_000, 4096, 10_000]


def test_a_crowd_catches_faults_from_the_first_reading_after_its_baseline_however_it_is_fed():
    tags = fleet(60, LEARN + 30)
    faulty = [f"m{asset}/t1" for asset in range(0, 60, 7)]
    for name in faulty:
        tags[name][LEARN:] += 60
    whole = send(Log(CONFIG), tags)
    assert {(name, "mean_up") for name in faulty} <= set(alarms(whole))
    assert send(Log(CONFIG), tags, step=333) == whole

    log, signals, sections = Log(CONFIG), [], []
    for start in range(0, LEARN + 30, 13):
        snapshots = Snapshots(log.pipeline)
        signals += send(log, tags, slice(start, start + 13))
        full, taken = snapshots.take(full=False)
        sections = taken if full else sections + taken
        log.pipeline = restore(sections, "t", Tally())
    assert signals == whole
