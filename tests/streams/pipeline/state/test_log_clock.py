"""Expiry, when records' timestamps are wrong."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.pipeline.batch import Tally
from streams.pipeline.state.log_clock import LogClock
from streams.pipeline.state.snapshot import Snapshots, restore
from tests.support.feeding import GIVEN, Log, monitor, story

TOML = '[limits]\nexpire_after = "400s"\n' + monitor(GIVEN, chart="cusum")
YEAR = 365 * 86400
FAULT = [9.0] * 3


def alive(log, stream, first, last):
    return log.feed(stream, np.zeros(last - first), range(first, last))


@pytest.mark.parametrize("ahead", [[3600], [YEAR] * 50, [50 * YEAR, YEAR], [YEAR, 50 * YEAR]])
@pytest.mark.parametrize("first", [False, True])
def test_records_dated_far_ahead_put_off_no_expiry_not_even_their_own(ahead, first):
    log = Log(TOML)
    if not first:
        alive(log, "steady", 0, 100)
    log.feed("wrong", [9.0] * 3 * len(ahead), np.repeat(ahead, 3))
    log.feed("quiet", FAULT, [100] * 3)
    log.pipeline = restore(Snapshots(log.pipeline).take(full=True)[1], "t", Tally())
    assert not alive(log, "steady", 100, 480)
    assert sorted(story(alive(log, "steady", 480, 800))) == [("quiet", "expired"), ("wrong", "expired")]


def test_a_shutdown_expires_nothing_and_expiry_goes_on_after_it():
    log = Log(TOML)
    log.feed("quiet", FAULT, [0] * 3)
    alive(log, "steady", 0, 100)
    assert not alive(log, "steady", YEAR, YEAR + 250)
    assert log.pipeline.runners["m"].bank.view.arrived[1] * 1000 == log.pipeline.clock
    assert story(alive(log, "steady", YEAR + 250, YEAR + 500)) == [("quiet", "expired")]


def told(runs):
    clock, times = LogClock(), []
    for stamps in runs:
        clock = LogClock(clock.now, clock.periods, clock.leap)
        while len(stamps):
            some, began = clock.tell(stamps, 80e-9)
            times += some.tolist() + [clock.periods] * began
            stamps = stamps[len(some) :]
    return times, clock.now


@given(
    st.lists(st.integers(-5, 300) | st.sampled_from([-(2**63), 2**63 - 1]), max_size=60), st.integers(1, 9)
)
def test_the_time_is_the_same_however_the_log_is_cut_and_stored(stamps, cuts):
    stamps = np.array(stamps, np.int64)
    assert told(np.array_split(stamps, cuts)) == told([stamps])
