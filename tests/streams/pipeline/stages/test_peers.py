"""Machines of one type, in the same weather."""

import numpy as np
import pytest

import shiftwatch
from streams.errors import UserError
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.views.review import review
from tests.monitors.test_explain import lagged
from tests.streams.pipeline.stages.test_explaining import alarms, said
from tests.support.feeding import Log, monitor, noise

pytestmark = pytest.mark.slow

ALIKE = ("baseline = { learn = 400 }", 'explained_by = "*"', 'peers = "*"')


def fleet(count, machines=5, seed=0):
    """Each machine has its own load and its own offset. Nobody measures the weather."""
    weather, tags = 20 * lagged(noise(count, seed=seed), 20), {}
    for number in range(machines):
        rng = np.random.default_rng([seed, 1 + number])
        load = 50 + 5 * rng.normal(size=count)
        tags[f"m{number}/load"] = load
        tags[f"m{number}/heat"] = 0.4 * load + weather + rng.normal() + 0.3 * rng.normal(size=count)
    return tags


def send(log, tags, rows=slice(None), cuts=(), between=lambda: None, stagger=0):
    """Each tag every ten minutes, and each machine so many seconds after the last. A NaN is not sent."""
    values = np.column_stack(list(tags.values()))
    seconds = np.add.outer(600 * np.arange(len(values))[rows], [stagger * int(n[1]) for n in tags]).ravel()
    values = values[rows].ravel()
    names, signals = np.resize(list(tags), len(values)), []
    for at in np.split(np.flatnonzero(~np.isnan(values)), cuts):
        signals += log.feed(names[at].tolist(), values[at], seconds[at])
        between()
    return signals


def watching(*lines, chart="auto"):
    return Log(monitor(*lines or ALIKE, chart=chart, budget="arl = 1e6" if chart != "auto" else "arl = 3e5"))


@pytest.mark.parametrize(("machines", "stagger"), [(3, 0), (4, 7), (6, 0), (6, 7), (20, 0)])
def test_what_moves_them_all_raises_nothing_and_one_fault_alarms_on_one_machine(machines, stagger):
    tags = fleet(1800, machines)
    for name in tags:
        tags[name][800:] += name.endswith("heat") * np.minimum(np.arange(1000), 300) / 3
    tags["m1/heat"][1500:] += 6
    found = set(alarms(send(watching(), tags, stagger=stagger)))
    assert found - {("m1/load", "mean_down")} == {
        ("m1/heat", "mean_up")
    }  # of two siblings, either may be wrong
    alone = alarms(send(watching(*ALIKE[:-1]), tags))
    assert len({stream for stream, _ in alone}) >= machines


@pytest.mark.parametrize("chart", ["auto", "cusum"])
def test_a_move_that_they_have_never_shared_before_raises_nothing_either(chart):
    tags = {f"m{number}/level": noise(2000, seed=number) for number in range(8)}
    for values in tags.values():
        values[900:] += np.minimum(np.arange(1100), 400) / 20
    tags["m3/level"][1700:] -= 3
    found = alarms(send(watching(ALIKE[0], ALIKE[2], chart=chart), tags))
    assert found == [("m3/level", "mean_down")]


def test_a_fault_that_moves_all_of_one_machines_tags_together_is_not_explained_away():
    tags = fleet(1500)
    for number in range(5):  # two thermometers in one bearing
        tags[f"m{number}/other"] = tags[f"m{number}/heat"] + 0.02 * noise(1500, seed=50 + number)
    for tag in ("heat", "other"):
        tags[f"m2/{tag}"][1000:] += 60
    assert {stream[:2] for stream, _ in alarms(send(watching(), tags))} == {"m2"}


def test_a_peer_long_faulty_changes_neither_the_size_of_anothers_fault_nor_what_the_rest_expect():
    log, tags = watching(), fleet(6000)
    tags["m0/heat"][700:] += 9
    tags["m1/heat"][5000:] += 5
    assert {stream[:2] for stream, _ in alarms(send(log, tags, slice(5500)))} == {"m0", "m1"}
    send(log, tags, slice(5500, None))
    stage = log.pipeline.runners["m"].stages[-1]
    left = np.nanmean((stage._values - stage._expected).reshape(-1, 10)[:, 1::2], axis=0)
    assert left == pytest.approx([9, 5, 0, 0, 0], rel=0.15, abs=0.3)


def test_peers_that_stop_and_start_at_their_own_levels_disturb_nobody():
    tags = fleet(2500, 6)
    for number in range(6):
        tags[f"m{number}/heat"] += 25 * number
        for tag in ("load", "heat"):
            tags[f"m{number}/{tag}"][700 + 250 * number : 1100 + 250 * number] = np.nan
    assert alarms(send(watching(), tags)) == []


def with_newcomer(fault):
    tags = fleet(2300, 6)
    tags["m5/heat"] += 4 + fault * (np.arange(2300) >= 2150)
    tags["m5/heat"][:2000] = tags["m5/load"][:2000] = np.nan
    return tags


def test_a_new_machine_is_watched_on_its_first_day_at_its_own_level():
    log = Log(monitor(*ALIKE, chart="auto", budget="arl = 1e4"))
    send(log, tags := with_newcomer(8), slice(2000))
    first_day = send(log, tags, slice(2000, 2144))
    assert log.pipeline.runners["m"].bank.view.charting.all()
    assert not [stream for stream, _ in alarms(first_day) if stream.startswith("m5")]
    assert ("m5/heat", "mean_up") in alarms(send(log, tags, slice(2144, None)))
    assert "began with a peer's model" in said(log)


def test_a_machine_of_another_kind_and_one_that_is_relearned_borrow_nothing():
    log, tags = watching(), with_newcomer(0)
    tags["m5/heat"] += 3 * tags["m5/load"]
    send(log, tags, slice(2000))
    log.pipeline.relearn(None, "m0/heat", log.where(0))
    send(log, tags, slice(2000, None))
    runner = log.pipeline.runners["m"]
    learning = runner.stream_index.streams(np.flatnonzero(~runner.bank.view.charting))
    assert {"m0/heat", "m5/heat"} <= {stream for stream, _ in learning}


def test_no_cut_into_batches_and_no_restore_changes_a_signal():
    tags, toml = with_newcomer(8), monitor(*ALIKE, chart="auto", budget="arl = 1e4")
    whole, log = send(Log(toml), tags), Log(toml)

    def crash():
        log.pipeline = restore(Snapshots(log.pipeline).take(full=True)[1], "t", Tally())

    cuts = np.unique([3, 11, 20_003, 20_280, *np.random.default_rng(1).integers(1, 23_000, 30)])
    assert ("m5/heat", "mean_up") in alarms(whole)
    assert [each.encode() for each in send(log, tags, cuts=cuts, between=crash)] == [
        e.encode() for e in whole
    ]


def test_a_machine_that_has_always_run_apart_is_named_and_raises_nothing():
    log, tags = watching(), fleet(1500, 7)
    tags["m4/heat"] += 12
    assert send(log, tags) == []
    truth = tags["m4/heat"].mean() - np.mean([tags[f"m{n}/heat"] for n in range(7) if n != 4])
    (apart,) = log.pipeline.runners["m"].apart()
    assert (apart.stream, apart.offset) == ("m4/heat", pytest.approx(truth, abs=0.6))
    assert "m4/heat" in said(log).partition("above its peers")[0].splitlines()[-1]


def test_in_a_large_fleet_every_tag_goes_by_the_same_machines():
    log = watching()
    send(log, fleet(450, 30))
    left = log.pipeline.runners["m"].stages[-1].explainer.tables.relations["sd"][1:60:2]
    assert left.max() < 0.4  # its own noise is 0.3, and its peers' loads would add 0.7


def test_assets_with_the_same_tags_are_proposed_as_peers():
    table = fleet(400, 3)
    assert any("3 assets have the same tags" in note for note in shiftwatch.watch(table).notes)
    assert not any("same tags" in note for note in shiftwatch.watch(table, peers="*").notes)
    del table["m0/load"]
    assert not any("same tags" in note for note in shiftwatch.watch(table).notes)


def test_a_monitor_in_which_no_stream_has_peers_says_so():
    log = watching()
    send(log, fleet(500, 2))
    assert "has no peers" in "".join(review(log.pipeline, 0))
    misspelt = shiftwatch.watch(fleet(500) | {"site": ["north"] * 500}, peers="{sight}")
    assert any("the same 'sight'" in note for note in misspelt.notes)
    with pytest.raises(UserError, match="or a template"):
        watching('peers = "site"')


def test_an_expected_value_stays_within_what_the_machine_can_do():
    wind = np.abs(5 + 14 * lagged(noise(3000), 30)) * np.where(np.arange(3000) < 1500, 1, 2)
    power = np.minimum(wind**3, 1000) + 3 * np.abs(noise(3000, seed=1))
    tags = {"m0/wind": wind, "m0/power": power, "m0/rpm": wind + 0.1 * noise(3000, seed=2)}
    log, expected = watching(*ALIKE[:-1]), []
    stage = log.pipeline.runners["m"].stages[-1]
    send(log, tags, slice(1500))
    for row in range(1500, 3000, 100):
        send(log, tags, slice(row, row + 100))
        expected += stage._expected[stage._values > 100].tolist()
    assert 900 < np.nanmax(expected) < 1.1 * power.max()
