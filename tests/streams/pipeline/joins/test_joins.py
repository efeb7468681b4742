"""Gates, recipes and vectors whose parts each come in a message of their own."""

import numpy as np
import pytest

from monitors.words import code_of
from streams.errors import UserError
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.views.review import review
from tests.support.feeding import Log, monitor, noise, rules, story

SOURCE = '[[source]]\ntopic = "t"\nstream = "{sensor}"\nvalue = "value"\n'
RUNNING = 'when = { field = "state", equals = "running" }'
GIVEN = "baseline = { mean = 0, sd = 1 }"
ON, OFF = code_of("running"), code_of("stopped")


def gated(*lines, streams="*/heat", source=SOURCE):
    return source + monitor(f'streams = "{streams}"', GIVEN, *lines, chart="cusum", budget="arl = 1e9")


def send(log, messages, **context):
    """Each message is a time in seconds, a stream and a value."""
    seconds, streams, values = zip(*messages, strict=True)
    absent = {name: [None] * len(values) for name in log.pipeline.rules.wanted.context}
    return log.feed(list(streams), values, seconds, **absent | context)


def charted(log):
    runner = log.pipeline.runners["m"]
    streams = runner.stream_index.streams(np.arange(len(runner.bank)))
    return {s if r is None else (s, r): n for (s, r), n in zip(streams, runner.bank.view.count, strict=True)}


def shifts(pumps="ab", length=300, seed=0):
    """Pumps that stop for a third of the time, and then read 50. A second's tags come in any order."""
    rng, messages = np.random.default_rng(seed), []
    for second in range(length):
        now = []
        for number, pump in enumerate(pumps):
            running = (second + 7 * number) % 60 < 40
            heat = rng.normal() + 4 * (pump == "a" and second > 200) if running else 50.0
            now += [(second, f"{pump}/state", ON if running else OFF), (second, f"{pump}/heat", heat)]
        messages += [now[i] for i in rng.permutation(len(now))]
    return messages


def test_a_gate_in_its_own_message_is_met_whichever_comes_first():
    log = Log(gated(RUNNING))
    signals = send(log, shifts()) + log.pipeline.finish()
    assert story(signals) == [("a/heat", "mean_up")]
    assert (signals[0].asset, charted(log)) == ("a", {"a/heat": 200, "b/heat": 200})


@pytest.mark.parametrize(
    "toml",
    [
        gated(RUNNING, 'settle = "5s"', 'after_alarm = "restart"'),
        gated('baseline_per = "state"', 'after_alarm = "restart"'),
        gated('when = { field = "b/state", equals = "running" }', 'after_alarm = "restart"'),
    ],
)
def test_no_cut_into_batches_and_no_restore_changes_a_signal(toml):
    messages = shifts("abc")
    whole = send(Log(toml), messages)
    assert len(whole) > 5
    log, found, pages = Log(toml), [], []
    snapshots, cuts = (
        Snapshots(log.pipeline),
        np.unique(np.random.default_rng(1).integers(1, len(messages), 40)),
    )
    for start, end in zip([0, *cuts], [*cuts, len(messages)], strict=True):
        found += send(log, messages[start:end])
        full, sections = snapshots.take(full=False)
        pages = sections if full else pages + sections
        log.pipeline = restore(pages, "t", Tally())
        snapshots = Snapshots(log.pipeline)
        snapshots.take(full=True)
    assert [signal.encode() for signal in found] == [signal.encode() for signal in whole]


def test_a_whole_name_is_met_by_every_asset_and_never_from_the_future():
    log = Log(gated('when = { field = "site/power", above = 0 }'))
    messages = []
    for second in range(40):
        power = (second, "site/power", float(second % 10 < 5))
        heats = [(second, f"{pump}/heat", 0.0 if power[2] else 50.0) for pump in "ab"]
        messages += [power, *heats] if second % 2 else [*heats, power]
    assert send(log, messages) + log.pipeline.finish() == []
    assert charted(log) == {"a/heat": 20, "b/heat": 20}


def test_settle_counts_from_when_the_gate_opened_though_the_sensor_was_silent():
    log = Log(gated(RUNNING, 'settle = "10s"'))
    warm_up = [(second, "a/heat", 50.0 if second < 110 else 0.0) for second in range(103, 130)]
    assert send(log, [(0, "a/state", OFF), (100, "a/state", ON), *warm_up]) + log.pipeline.finish() == []
    assert charted(log) == {"a/heat": 20}


def test_settle_follows_a_field_of_the_message_too():
    log = Log(gated(RUNNING, 'settle = "3s"'))
    states = ["stopped"] * 2 + ["running"] * 8 + ["stopped"] + ["running"] * 5
    send(log, [(second, "a/heat", 0.0) for second in range(len(states))], state=states)
    assert charted(log) == {"a/heat": 5 + 2}


def test_every_one_of_several_gates_must_be_open_and_one_may_test_the_value_itself():
    log = Log(gated('when = [{ field = "speed", above = 10 }, { field = "value", below = 99 }]'))
    readings = [(5, 0.0), (20, 0.0), (20, 500.0), (20, 0.0)]
    messages = [
        m for t, (speed, heat) in enumerate(readings) for m in [(t, "a/heat", heat), (t, "a/speed", speed)]
    ]
    assert send(log, messages) + log.pipeline.finish() == []
    assert charted(log) == {"a/heat": 2}


def test_a_gate_that_never_arrives_or_stops_is_named_and_raises_no_alarm():
    log = Log(gated(RUNNING))
    healthy = [m for t in range(20) for m in [(t, "a/state", ON), (t, "a/heat", 0.0), (t, "b/heat", 50.0)]]
    assert send(log, healthy + [(t, "a/heat", 50.0) for t in range(100, 120)]) + log.pipeline.finish() == []
    lines = "\n".join(review(log.pipeline, 0))
    assert "'b/heat': It is not watched, because 'state' has never arrived" in lines
    assert "'a/heat': It is not watched, because 'state' has stopped arriving" in lines
    assert "fewer than" not in lines
    assert log.pipeline.tally.rejected["no_driver"] == 40
    send(log, [(200, "b/state", ON), (200, "b/heat", 0.0), (201, "b/heat", 0.0)])
    assert [wait.example for wait in log.pipeline.runners["m"].waits] == ["a/heat"]


def test_a_state_that_is_sent_only_on_change_holds():
    log = Log(gated(RUNNING))
    chatter = [(t, "a/state", ON if t % 2 else OFF) for t in range(20)]
    send(log, [*chatter, (86400, "a/heat", 0.0), (86401, "a/heat", 0.0)])
    assert charted(log) == {"a/heat": 1}


def test_a_late_reading_meets_the_state_of_its_own_time():
    log = Log(gated(RUNNING))
    late = [(50, "a/heat", 50.0), (5, "a/heat", 50.0)]
    assert send(log, [(10, "a/state", OFF), (100, "a/state", ON), *late]) + log.pipeline.finish() == []
    assert [wait.trouble for wait in log.pipeline.runners["m"].waits] == ["ahead"]


def test_each_recipe_that_another_stream_names_has_its_own_baseline():
    log = Log(gated('baseline_per = "product"'))
    products = [code_of("polymer-white"), code_of("polymer-black"), 7.0]
    messages = [m for t in range(30) for m in [(t, "a/heat", 0.0), (t, "a/product", products[t // 10])]]
    send(log, [(-1, "a/heat", 0.0), *messages])
    log.pipeline.finish()
    assert list(charted(log).values()) == [10, 10, 10]
    assert ("a/heat", "7") in charted(log)


def vectors():
    given = "baseline = { mean = [0, 0], sd = [1, 1] }"
    return SOURCE + monitor('fields = ["x", "y"]', given, chart="uchis", budget="arl = 1e6")


@pytest.mark.parametrize("offset", [0, 0.3])
def test_components_in_their_own_messages_give_the_signals_of_a_wide_one(offset):
    x, y = noise(200), np.append(noise(150, seed=1), noise(50, 3, seed=2))
    wide, narrow = Log(vectors()), Log(vectors())
    values, twice = np.column_stack([x, y]).ravel(), np.repeat(np.arange(200), 2)
    expected = wide.feed(["p/x", "p/y"] * 200, values, twice, twice)
    found = (
        narrow.feed(["p/x", "p/y"] * 200, values, twice + np.tile([0, offset], 200))
        + narrow.pipeline.finish()
    )
    assert expected
    assert [(s.stream, s.asset, s.reading, s.statistic) for s in found] == [
        ("p", "p", s.reading, s.statistic) for s in expected
    ]


def test_a_component_that_never_arrives_is_named():
    log = Log(vectors())
    send(log, [(t, "p/x", 0.0) for t in range(5)])
    assert "'p': It is not watched, because 'y' has never arrived" in "\n".join(review(log.pipeline, 0))


def test_a_template_names_the_asset_of_streams_whose_names_do_not():
    log = Log(gated(RUNNING, streams="TT*", source=SOURCE + 'asset = "pump {pump}"\n'))
    tags = [("XS1.state", ON, 1), ("XS2.state", OFF, 2), ("TT101", 9.0, 1), ("TT202", 9.0, 2)]
    messages = [(t, name, value) for t in range(9) for name, value, _ in tags]
    signals = send(log, messages, pump=[pump for _ in range(9) for *_, pump in tags])
    assert [(signal.stream, signal.asset) for signal in signals] == [("TT101", "pump 1")]
    log.pipeline = restore(Snapshots(log.pipeline).take(full=True)[1], "t", Tally())
    assert [signal.asset for signal in log.pipeline.relearn(None, "*", log.where(0))] == ["pump 1"]


def test_an_edit_keeps_what_the_join_knows():
    log = Log(gated(RUNNING))
    send(log, [(0, "a/state", ON), (1, "a/heat", 0.0)])
    log.edit(gated(RUNNING, 'severity = "info"'))
    send(log, [(2, "a/heat", 0.0), (3, "a/heat", 0.0)])
    assert charted(log) == {"a/heat": 2}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('settle = "5m"', "needs `when`"),
        (
            'when = [{ field = "a", above = 1 }, { field = "b", abve = 1 }]',
            "unknown key 'abve'; did you mean 'above'",
        ),
    ],
)
def test_a_wrong_gate_is_refused(lines, message):
    with pytest.raises(UserError, match=message):
        rules(gated(lines))
