"""The cap on a worker's state."""

import tracemalloc

import numpy as np
import pytest

from streams.control import memory
from streams.errors import UserError
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.views.review import review
from tests.support.feeding import GIVEN, Log, monitor, noise, rules

AUTO = monitor(chart="auto")


def streams(toml, partitions):
    return memory.fitted(rules(toml), partitions).limits.streams_per_partition


def test_the_cap_is_shared_among_partitions_and_monitors_and_only_ever_lowers_the_limit():
    cap = "[limits]\nmemory_mb = 100\n"
    one = streams(cap + monitor(GIVEN), 1)
    assert streams(cap + monitor(GIVEN), 4) == one // 4
    assert streams(cap + monitor(GIVEN) + monitor(GIVEN, name="n"), 1) < one
    assert streams(cap + monitor('explained_by = ["load"]', chart="auto"), 1) < streams(cap + AUTO, 1) / 2
    assert streams(cap + "streams_per_partition = 7\n" + monitor(GIVEN), 1) == 7
    assert streams(monitor(GIVEN), 1000) == 250_000
    with pytest.raises(UserError, match="for even one stream each"):
        streams(cap + monitor(GIVEN), 10**6)


@pytest.mark.slow
@pytest.mark.parametrize("tables", [AUTO, monitor("baseline = { learn = 1000 }")], ids=["auto", "mv"])
def test_long_names_that_all_learn_at_once_stay_within_the_cap(tables):
    fitted = memory.fitted(rules("[limits]\nmemory_mb = 8\n" + tables), 1)
    log, places = Log("", Pipeline(fitted, "t", Tally())), fitted.limits.streams_per_partition
    names = [f"{number:0256}" for number in range(places + 10)]
    for turn in range(9):
        log.feed(names * 110, noise(110 * len(names), seed=turn), np.full(110 * len(names), turn))
    assert log.pipeline.tally.rejected["too_many_streams"] == 10 * 990
    assert f"no room beyond {places:,} streams, so new ones such as" in "".join(review(log.pipeline, 0))
    sections = Snapshots(log.pipeline).take(full=True)[1]
    tracemalloc.start()
    pipeline = restore(sections, "t", Tally())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(pipeline.runners["m"].bank) == places
    assert 4e6 < held < 1.5 * 8e6  # arrays are made with room to grow, which takes no memory until it is used
