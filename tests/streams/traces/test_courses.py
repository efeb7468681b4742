"""What a worker writes of an alarm while it is open."""

import numpy as np
import pytest

from monitors.bank.trace import Trace
from streams.traces import plot_topic
from streams.traces.courses import Courses, outline
from tests.support.machines import Machine

CUSUM = '[[monitor]]\nname = "m"\nchart = "cusum"\narl = 1e6\nbaseline = { mean = 0, sd = 1 }'


def test_an_outline_stays_small_and_keeps_the_ends_and_the_extremes():
    whole = np.column_stack([np.arange(50_000) * 1e3, np.random.default_rng(0).standard_normal(50_000)])
    lines = whole[:0]
    for part in np.array_split(whole, 100):
        lines = outline(np.concatenate([lines, part]))
    assert len(lines) < 400
    assert (lines[[0, -1]] == whole[[0, -1]]).all()
    assert (lines[:, 1].min(), lines[:, 1].max()) == (whole[:, 1].min(), whole[:, 1].max())
    assert np.diff(lines[:, 0]).max() < 1e6


def test_a_stream_with_no_plot_is_sized_and_is_outlined_once_it_gets_one():
    machine = Machine(CUSUM, 60)
    machine.send(np.full(10, 5.0))
    (runner,) = machine.pipeline.runners.values()
    courses = Courses(runner)
    machine.send(np.full(300, 9.0))
    ((key, record),) = courses.records(runner)
    assert key == plot_topic.SIZES + machine.signals[0].id.encode()
    assert plot_topic.unpacked(record, plot_topic.Sized).sizes.now == pytest.approx(9)
    assert not courses.owes(runner)
    assert not list(courses.records(runner))

    runner.bank.trace = Trace.of(1, 256, runner.bank.layout)
    machine.send(np.full(100, 20.0))
    courses.forget_writes()
    _, (_, record) = courses.records(runner)
    assert np.frombuffer(plot_topic.unpacked(record, plot_topic.Onset).value).tolist() == [20.0] * 100
