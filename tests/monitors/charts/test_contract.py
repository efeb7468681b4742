"""What every chart must do. A chart is covered once it is registered, with a variant for each option."""

import json
import math
from functools import cache

import numpy as np
import pytest

import monitors
from monitors.bank import Bank, Policy
from monitors.charts import CHARTS, chart_type
from monitors.charts.base import Goal
from monitors.charts.solving.simulation import simulate
from monitors.runlength.process import Process
from monitors.runlength.sampler import Block
from tests.support.sensors import cells_of

BUDGET = 60
#: Simulated figures must lie within this many standard errors. With some 500 of them, 4 would fail by chance.
ERRORS = 4.5
GAUGES = ("g", "g1", "g2")

#: Parameters that no design can choose.
REQUIRED = {
    **{name: {"rate": 0.1, "size": 200} for name in ("p", "np", "binomial")},
    "c": {"rate": 20},
    "u": {"rate": 8, "size": 2.5},
    "poisson": {"rate": 12.5},
    "arma_shewhart": {"phi": 0.6, "theta": -0.3},
    "arma_cusum": {"phi": 0.6},
    "cuscore_ramp": {"theta1": 0.05},
    "cuscore_sine": {"period": 12},
    "cuscore_harmonic": {"theta1": [0.5, 0.7], "period": 12},
    "cuscore_ima": {"theta0": 0.3, "theta1": -0.4, "sigma": 2},
    "cuscore_linear": {"theta0": [4, 6], "theta1": [4.5, 6.3], "sigma": 2, "x": [2, 3, 7, 5]},
    "cuscore_recursive": {"sigma": 2},
}
#: Each is tried on every chart that has all of its fields.
OPTIONS = [
    {"sides": "upper"},
    {"sides": "lower"},
    {"n": 4},
    {"scores": True},
    {"dims": 3},
    {"head_start": 0.5},
    {"n": 2, "gap": 3},
]
VARIANTS = [
    ("shewhart", {"rules": "western_electric"}),
    ("shewhart", {"rules": ["nelson2", "nelson7", "nelson8"], "sides": "upper"}),
    ("xbar_r", {"n": 8, "rules": "western_electric"}),
    ("i_mr", {"rules": "nelson"}),
    ("arma_shewhart", {"phi": [0.5, 0.2]}),
    ("cuscore_harmonic", {"share": 2, "theta0": [1, -1], "theta1": [1.5, -0.3]}),
    ("cuscore_ima", {"theta0": [0.2, 0.1], "theta1": [0.8, -0.2]}),
    ("gchis", {"form": "walk"}),
    ("ewma", {"score": "m"}),
    ("ewma", {"score": "v"}),
    ("mv", {"form": "untruncated"}),
    ("mv", {"law": "gamma", "shape": 2}),
    ("variance", {"statistic": "sd", "n": 5}),
    ("msts", {"rho": 0.5}),
    ("mv", {"n": 5, "sides_v": "two"}),
    ("variance", {"gamma": 1}),
]
#: Options that a chart inherits and refuses, or that clash with its required parameters.
REFUSED = [
    ("i_mr", {"n": 4}),
    ("cuscore_linear", {"dims": 3}),
    ("opgsl", {"n": 4}),
    ("tsgs", {"n": 4}),
    ("gtsq", {"scores": True}),
]
#: What the test of a lasting change asks for, where the default budget is out of a chart's reach.
LONG_BUDGETS = {
    "gtsq": (1e6, {"reference": 5000}),
    "msts_ad": (1e5, {"n": 12}),
}
#: A random walk's delay grows with the root of its ARL, so these are given time in proportion to it.
WALKS = ("tpg", "munford", "opgsl")


def cases():
    found = list(VARIANTS)
    for name in CHARTS:
        fields = set(chart_type(name).__struct_fields__)
        found += [(name, pins) for pins in ({}, *OPTIONS) if fields >= pins.keys()]
    return sorted((name, json.dumps(pins)) for name, pins in found if (name, pins) not in REFUSED)


@pytest.fixture(params=cases(), ids=lambda case: " ".join(case).replace('"', "").removesuffix(" {}"))
def case(request):
    return request.param


@cache
def designed(case):
    name, pins = case[0], json.loads(case[1])
    if pins.get("scores"):  # a station's gauges are given, so borrow those of the plain design
        pins |= {key: value for key, value in designed((name, "{}")).chart.params.items() if key in GAUGES}
    return monitors.design(name, arl=BUDGET, **REQUIRED.get(name, {}) | pins)


def change(chart, size):
    """A change of a kind that the chart watches: `size` times the usual one."""
    side = next(track.side for track in chart.program().tracks if track.limit < np.inf)
    if side.startswith("spread"):
        return Process(scale=1.5 ** (size if side == "spread_up" else -size))
    # A slope of 1 sd a reading would be absurd, and an IMA's theta has only so far to go.
    size = {"cuscore_ramp": 0.05 * size, "cuscore_ima": min(size, 1.5)}.get(chart.name, size)
    return Process(-size if side == "mean_down" else size)


class Feed:
    """Streams of the chart's own readings, as `[stream, time, value]`."""

    def __init__(self, chart, streams=1):
        program = chart.program()
        self.chart, self.period = chart, program.size + program.skip
        self.rng = np.random.default_rng(7)
        self.lead = chart.source(Process()).lead
        self.memory = chart.source(Process()).begin(self.rng, streams)
        self.index = np.zeros(streams, int)

    def take(self, samples, process=None):
        block = Block(self.rng, samples * self.period, self.memory, self.index, 0)
        readings = self.chart.source(process or Process()).draw(block)
        self.index = self.index + block.length
        return readings

    def story(self, calm, changed, size):
        """In control, changed, and in control again."""
        parts = [self.take(self.lead + calm), self.take(changed, change(self.chart, size)), self.take(calm)]
        return np.concatenate(parts, axis=1)


def interleaved(readings):
    """Stream numbers and values, as if all streams sent in turn."""
    streams, length, dims = readings.shape
    return np.tile(np.arange(streams), length), readings.transpose(1, 0, 2).reshape(-1, dims)


def told(events):
    """Events without their place in a batch."""
    return [vars(event) | {"position": None} for event in events]


def test_designed_parameters_feed_back_and_meet_the_budget(case):
    plan = designed(case)
    again = monitors.chart(case[0], **json.loads(json.dumps(plan.chart.params, allow_nan=False)))
    assert again == plan.chart
    assert monitors.run_length(again).arl == pytest.approx(plan.arl0, rel=1e-9)
    assert plan.arl0 + ERRORS * (plan.standard_error or 0) >= BUDGET
    assert plan.arl1 < plan.arl0


@pytest.mark.parametrize("after_alarm", ["hold", "restart"])
def test_any_split_into_batches_gives_the_same_events(case, after_alarm):
    chart = designed(case).chart
    streams, values = interleaved(Feed(chart, 3).story(150, 50, 2))
    whole = Bank(chart, policy=Policy(after_alarm), streams=3).update(streams, values)
    assert whole
    for seed, cuts in enumerate([1, 10, 100]):
        bank = Bank(chart, policy=Policy(after_alarm), streams=3)
        parts = np.split(
            np.arange(len(streams)), np.sort(np.random.default_rng(seed).choice(len(streams), cuts))
        )
        assert told(event for part in parts for event in bank.update(streams[part], values[part])) == told(
            whole
        )


def test_saving_and_restoring_at_every_reading_changes_nothing(case):
    chart = designed(case).chart
    (values,), stream = Feed(chart).story(25, 30, 2), np.array([0])
    steady = Bank(chart)
    whole = steady.update(0, values)
    assert whole
    # Two banks take turns, so each is behind until it loads what the other saved.
    first, second, events = Bank(chart), Bank(chart), []
    for value in values:
        events += first.update(0, [value])
        second.load(stream, first.save(stream))
        first, second = second, first
    assert told(events) == told(whole)
    np.testing.assert_array_equal(cells_of(first), cells_of(steady))


@pytest.mark.slow
def test_the_bank_false_alarms_at_the_designed_rate(case):
    plan, count = designed(case), 2000
    feed, bank = Feed(plan.chart, count), Bank(plan.chart, policy=Policy("restart"), streams=count)
    first = np.full(count, -1)
    for _ in range(200):
        live = np.flatnonzero(first < 0)
        if not live.size:
            break
        streams, values = interleaved(feed.take(math.ceil(plan.arl0 / 4)))
        for event in reversed(bank.update(live[streams], values)):
            first[event.stream] = event.reading
        feed.memory, feed.index = feed.memory[first[live] < 0], feed.index[first[live] < 0]
    assert first.min() >= 0
    lengths = first // feed.period + 1 - feed.lead
    error = math.hypot(lengths.std() / math.sqrt(count), plan.standard_error or 0)
    assert lengths.mean() == pytest.approx(plan.arl0, abs=ERRORS * error)


@pytest.mark.slow
def test_every_exact_run_length_agrees_with_simulation(case):
    chart = designed(case).chart
    changed, both = change(chart, 1), Process(change(chart, 0.5).shift or 0.5, 1.3)
    situations = [(Process(), "zero"), (changed, "zero"), (changed, "steady"), (both, "cyclical")]
    if chart.name == "gtsq":
        # Its steady state is each stream's own, while the simulator's also favours lucky estimates.
        situations.remove((changed, "steady"))
    if "law" not in chart.params or chart.params["law"] == "normal":
        situations.append((Process(changed.shift, changed.scale, "laplace"), "zero"))
    for process, start in situations:
        exact = chart.exact(process, start)
        if exact is None and process.noise != "normal":
            continue
        found = simulate(chart, process, start, runs=4000)  # which must work, exact or not
        if exact is not None:
            error = exact.sdrl / math.sqrt(4000)
            assert found.arl == pytest.approx(exact.arl, abs=ERRORS * error), (process, start)
            assert found.survival(exact.median) == pytest.approx(exact.survival(exact.median), abs=0.04)


@pytest.mark.parametrize("name", CHARTS)
def test_a_lasting_change_gives_one_alarm_and_then_one_clear(name):
    arl, pins = LONG_BUDGETS.get(name, (1e6, {}))
    chart = chart_type(name).design(Goal(arl), **REQUIRED.get(name, {}) | pins)
    feed, bank = Feed(chart, 20), Bank(chart, streams=20)
    stories = [[] for _ in range(20)]
    during, after = 500, 2000
    if name in WALKS:
        # From twice its limit, at a quarter of the speed of a 2 sd shift, a walk is back in 8 such delays.
        during = after = math.ceil(10 * monitors.run_length(chart, 2).arl)
    phases = {"before": (feed.lead + 20, None), "during": (during, change(chart, 3)), "after": (after, None)}
    for phase, (samples, process) in phases.items():
        for event in bank.update(*interleaved(feed.take(samples, process))):
            stories[event.stream].append((phase, event.kind, event.reason, event.side))
    right = [
        story == [("during", "alarm", None, story[0][3]), ("after", "clear", "recovered", story[0][3])]
        for story in filter(None, stories)
    ]
    # The budget itself allows a stray false alarm.
    assert sum(right) >= 19, stories[:2]
