"""`[budget]`: who shares it, and that no stream's share depends on batches or restarts."""

import numpy as np
import pytest

from monitors.bank import Bank
from streams.errors import UserError
from streams.pipeline import editing
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots, restore
from tests.support.feeding import GIVEN, Log, monitor, noise, rules

BUDGET = '[budget]\nfalse_alarm_every = "30d"\n'


def sharing(*lines, name="m"):
    return monitor(*lines, name=name, chart="auto", budget="")


def test_only_auto_monitors_that_state_no_budget_share_it():
    pinned = monitor(GIVEN, "params = { k = 0.5, h = 4 }", name="pinned", chart="cusum", budget="")
    made = rules(BUDGET + sharing(name="a") + monitor(name="own", chart="auto") + pinned + sharing(name="b"))
    assert made.sharing == ("a", "b")
    assert [each.false_alarm_every for each in made.monitors] == ["30d", None, None, "30d"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (BUDGET + sharing('kind = "count"'), "monitor 'm' charts counts, which cannot share"),
        (BUDGET + sharing('out_of = "lot"'), "monitor 'm' charts counts, which cannot share"),
        (BUDGET + sharing("across = 5"), "drop across"),
        (BUDGET + "across = 5\n" + sharing(), "budget: unknown key 'across'"),
        (BUDGET.replace("30d", "monthly") + sharing(), "budget: .*monthly"),
        ("[budget]\n" + sharing(), "budget: the key 'false_alarm_every' is missing"),
    ],
)
def test_what_cannot_be_shared_is_refused(tables, words):
    with pytest.raises(UserError, match=words):
        rules(tables)


@pytest.mark.parametrize("streams", [1, 3, 7, 100, 1025])
def test_the_shares_of_all_partitions_and_monitors_add_up_to_nearly_all_and_never_more(streams):
    made = rules(BUDGET + sharing('streams = "a/*"', name="a") + sharing('streams = "b/*"', name="b")).on(6)
    log = Log("", Pipeline(made, "t", Tally()))
    log.feed([f"a/{n}" for n in range(streams)] + ["b/0"], noise(streams + 1))
    assert 0.84 < 6 * sum(len(each.bank) / each.bank.sharers for each in log.pipeline.runners.values()) <= 1


def test_each_reading_has_the_same_share_whatever_the_batches_and_restarts(monkeypatch):
    seen, update = [], Bank.update

    def noting(bank, streams, *columns, **more):
        seen.extend([bank.sharers] * len(streams))
        return update(bank, streams, *columns, **more)

    monkeypatch.setattr(Bank, "update", noting)
    names = [f"s{n}" for n in np.random.default_rng(0).integers(1 + np.arange(600) // 10)]
    runs = []
    for size in (600, 37, 1):
        log, seen[:] = Log(BUDGET + sharing()), []
        for start in range(0, 600, size):
            log.feed(names[start : start + size], noise(600)[start : start + size])
            if size == 37:
                log.pipeline = restore(Snapshots(log.pipeline).take(full=True)[1], "t", Tally())
        runs.append(seen[:])
    assert runs[0] == runs[1] == runs[2]
    counts = np.array([len(set(names[: n + 1])) for n in range(600)])
    assert ((counts <= runs[0]) & (runs[0] < 1.19 * counts)).all()


@pytest.mark.parametrize(
    "edit", [lambda old: rules(BUDGET.replace("30d", "1y") + sharing()), lambda old: old.on(9)]
)
def test_another_budget_or_more_partitions_keep_what_was_learned_and_an_open_alarm(edit):
    log = Log(BUDGET + sharing())
    (alarm,) = log.feed("s", [*noise(1500), *noise(20, 30)])
    assert editing.edit(log.pipeline, edit(log.pipeline.rules), {}).signals == []
    view = log.pipeline.runners["m"].bank.view
    assert (view.charting[0], view.in_alarm[0]) == (True, True)
    (clear,) = log.feed("s", noise(400, seed=1))
    assert clear.alarm == alarm.id


def test_streams_that_join_while_others_are_watched_give_the_same_state_whatever_the_batches():
    rows = [(row, n) for row in range(1500) for n in range(12) if row >= 110 * n]
    names, ticks = [f"p{n // 3}/{n % 3}" for _, n in rows], np.array([row for row, _ in rows])
    values = noise(len(rows)) + 3 * (ticks % 400 > 370)
    ends = []
    for size in (1500, 97):
        log, signals = Log(BUDGET + sharing("baseline = { learn = 200 }", 'explained_by = "*"')), []
        for start in range(0, 1500, size):
            part = slice(*np.searchsorted(ticks, [start, start + size]))
            signals += log.feed(names[part], values[part], ticks[part], ticks[part] - start)
            log.pipeline = restore(Snapshots(log.pipeline).take(full=True)[1], "t", Tally())
        bank = log.pipeline.runners["m"].bank
        ends.append((signals, bank.save(np.arange(len(bank))).rows))
    assert ends[0][0] == ends[1][0] != []
    np.testing.assert_array_equal(ends[0][1], ends[1][1])
