import threading

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitors.bank.trace import READING, VALUE
from streams.pipeline.status.standing import Standing, highest
from streams.traces.buffers import TraceBuffers
from tests.streams.web.support import CUSUM, Log

CAP = 1 << 20
CROWD = [f"s{number}" for number in range(2000)]


def tend(history, log, turns=1):
    for _ in range(turns):
        history.tend([(runner, Standing(runner, 0, 0)) for runner in log.runners])


def test_while_all_fit_every_stream_keeps_its_readings_as_more_arrive():
    log, history = Log(), TraceBuffers(CAP)
    tend(history, log)
    log.send(CROWD[:5], [10.1] * 3)
    log.send(CROWD[:60], [10.2])
    tend(history, log)
    log.send(CROWD[:60], [10.3])
    assert history.look(log.runners[0], 4)[:, VALUE].tolist() == [10.1] * 3 + [10.2, 10.3]
    assert all(log.runners[0].bank.trace.read(row)[-1, VALUE] == 10.3 for row in range(60))


def test_a_crowd_stays_under_the_cap_and_leaves_a_small_monitor_its_history():
    log, history = Log(CUSUM + CUSUM.replace('"level"', '"few"\nstreams = "s199?"')), TraceBuffers(CAP)
    log.send(CROWD, [10])
    tend(history, log)
    log.send(CROWD, [10])
    crowd, few = (runner.bank.trace for runner in log.runners)
    assert CAP / 2 < crowd.points.nbytes + few.points.nbytes <= CAP
    assert all(len(few.read(row)) for row in range(10))


def test_in_a_crowd_the_urgent_and_the_looked_at_are_traced():
    log, history = Log(), TraceBuffers(CAP)
    log.send(CROWD, [10])
    tend(history, log)
    (runner,) = log.runners
    log.send(CROWD[-20:], [[13] * 10 + [12] * 10] * 2)
    assert len(history.look(runner, 1500)) == 0
    log.send(["s1500"], [9.75])
    tend(history, log, turns=2)
    log.send(CROWD, [10.25])
    assert history.look(runner, 1500)[:, VALUE].tolist() == [9.75, 10.25]
    assert all(runner.bank.trace.read(row)[:, VALUE].tolist() == [10.25] for row in range(1980, 2000))


def test_the_readings_that_led_to_an_open_alarm_outlast_the_ring():
    log, history = Log(), TraceBuffers(CAP)
    tend(history, log)
    log.send(["pump"], [10] * 50 + [13] * 5)
    tend(history, log)
    log.send(["pump"], [13] * 5000)
    readings = history.look(log.runners[0], 0)[:, READING].tolist()
    assert readings == [*range(55), *range(5055 - 2048, 5055)]
    log.send(["pump"], [10] * 100)
    tend(history, log)
    assert len(history.look(log.runners[0], 0)) == 2048


def test_no_stream_is_shown_anothers_readings_while_slots_move_under_load():
    log, history, random = Log(), TraceBuffers(CAP), np.random.default_rng(1)
    own = 10 + np.arange(len(CROWD)) / 1e5
    log.send(CROWD, [own])
    (runner,), seen = log.runners, 0
    for _ in range(60):
        feeding = threading.Thread(target=log.send, args=(CROWD, [own] * 20))
        feeding.start()
        tend(history, log)
        feeding.join()
        for row in random.integers(len(CROWD), size=20).tolist():
            history.look(runner, row)
        for row in np.flatnonzero(runner.bank.trace.slots >= 0):
            values = runner.bank.trace.read(row)[:, VALUE]
            assert (values == own[row]).all()
            seen += len(values)
    assert seen > 10_000


@given(st.lists(st.integers(0, 4)), st.integers(0, 8))
def test_highest_is_the_start_of_a_stable_sort(scores, count):
    expected = sorted(range(len(scores)), key=lambda place: -scores[place])[:count]
    assert highest(np.array(scores, float), count).tolist() == expected


def test_a_stream_that_is_looked_at_is_traced_from_its_next_reading_whatever_the_turn():
    """Before the first turn no slot is free, and that turn then cuts the trace down."""
    log, history = Log(), TraceBuffers(CAP)
    history.fit(log.runners)
    log.send(CROWD, [10])
    (runner,), rows = log.runners, range(1980, 2000)
    for row in rows:
        history.look(runner, row)
    log.send(CROWD, [10.25])
    tend(history, log, turns=2)
    log.send(CROWD, [9.75])
    assert [history.look(runner, row)[:, VALUE].tolist() for row in rows] == [[10.25, 9.75]] * len(rows)


def test_a_batch_that_is_under_way_when_the_trace_is_replaced_still_reaches_the_plot():
    log, history = Log(), TraceBuffers(CAP)
    log.send(CROWD, [10])
    (runner,) = log.runners
    history.look(runner, 1500)
    old = runner.bank.trace
    tend(history, log)
    new, runner.bank.trace = runner.bank.trace, old
    log.send(CROWD, [10.25])
    runner.bank.trace = new
    tend(history, log, turns=2)
    log.send(CROWD, [9.75])
    assert history.look(runner, 1500)[:, VALUE].tolist() == [10.25, 9.75]
