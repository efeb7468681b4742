"""How often the state is written."""

import numpy as np
import pytest

from streams.checkpoint.schedule import Schedule


def written_at(size, share=1.0, replay_a_second=0.0, takes=0.0):
    """The seconds of an hour at which a state of `size` bytes is written, if all of it keeps changing."""
    schedule, times = Schedule(), [0]
    for now in range(1, 3600):
        if schedule.is_due(now, (now - times[-1]) * replay_a_second):
            schedule.note(now - takes, now, size, share)
            times.append(now)
    return np.array(times)


@pytest.mark.parametrize("workers", [1, 4])
def test_a_thousand_streams_write_little_however_many_workers_share_them(workers):
    assert len(written_at(1.4e6 / workers, 1 / workers)) * 1.4e6 / 3600 < 0.06e6


def test_a_small_state_is_written_every_second_and_a_huge_one_before_the_alert_fires():
    assert np.diff(written_at(20e3)).max() == 1
    assert set(np.diff(written_at(1e9)[1:])) == {90}


def test_a_busy_worker_keeps_its_replay_short_unless_that_would_take_most_of_its_time():
    assert np.diff(written_at(1e8, replay_a_second=1)).max() == 5
    assert np.diff(written_at(1e9, replay_a_second=1, takes=10)).max() == 30
