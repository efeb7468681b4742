"""The cap on a worker's state."""

import time
import tracemalloc

import numpy as np
import pytest

from streams.control import memory
from streams.pipeline.batch import Tally
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.views.review import review
from tests.support.feeding import GIVEN, Log, monitor, noise
from tests.support.kafka import wait_for
from tests.support.workers import reading

AUTO = monitor(chart="auto")
EXPLAINED = monitor('explained_by = "*"', chart="auto")


def worker(megabytes, tables, partitions=1, share=1.0):
    logs = [Log(f"[limits]\nmemory_mb = {megabytes}\n{tables}") for _ in range(partitions)]
    cap = memory.MemoryCap(lambda: [log.pipeline for log in logs])
    cap.share = share
    for log in logs:
        cap.govern(log.pipeline)
    return logs


def taken(log, names):
    log.feed(names, np.zeros(len(names)))
    log.pipeline.finish()
    return len(log.pipeline.runners["m"].bank)


def bytes_of_a_copy(pipeline):
    sections = Snapshots(pipeline).take(full=True)[1]
    tracemalloc.start()
    copy = restore(sections, "t", Tally())
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(copy.runners["m"].bank) == len(pipeline.runners["m"].bank)
    return held


@pytest.mark.parametrize(
    ("group", "files", "megabytes"),
    [
        ("0::/", {"memory.max": 2100e6}, 400),
        ("0::/pods/one", {"pods/one/memory.max": "max", "pods/memory.max": 1400e6}, 200),
        ("4:cpu:/docker/1\n3:memory:/docker/1", {"memory/memory.limit_in_bytes": 1050e6}, 100),
        ("0::/", {"memory.max": 500e6}, 25),
    ],
)
def test_the_default_cap_is_what_fits_the_container(tmp_path, group, files, megabytes):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()} | {"proc/self/cgroup": group}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text if isinstance(text, str) else int(text)}\n")
    assert memory.default_cap(tmp_path) == pytest.approx(megabytes * 1e6)
    assert memory.default_cap(tmp_path / "no container") > megabytes * 1e6


def test_a_thousand_explained_streams_fit_400_mb_though_one_of_many_partitions_has_them_all():
    first, *_ = worker(400, EXPLAINED, partitions=24)
    assert taken(first, [f"pump{n // 10}/t{n % 10}" for n in range(1000)]) == 1000


def test_partitions_share_what_is_left_and_a_worker_leaves_room_to_take_over_the_others():
    names = [f"s{n}" for n in range(500)]
    one, two = worker(4, AUTO, partitions=2)
    assert taken(one, names[:50]) == 50
    (alone,) = worker(4, AUTO)
    assert 100 < 50 + taken(two, names) == pytest.approx(taken(alone, names), abs=2)
    (half,) = worker(8, AUTO, share=0.5)
    assert taken(half, names) == taken(alone, names)
    assert "no room for new ones such as 's499'" in "".join(review(alone.pipeline, 0))


def test_streams_that_have_learned_leave_room_for_more():
    (log,) = worker(1, AUTO)
    names = [f"s{n}" for n in range(60)]
    assert taken(log, names) < 60
    log.feed(names * 1100, noise(66_000), np.repeat(np.arange(1100), 60))
    assert taken(log, names) == 60


def test_a_refusal_is_named_for_an_hour_though_its_name_is_forgotten(monkeypatch):
    (log,) = worker(1, AUTO)
    taken(log, [f"once-{n}" for n in range(3000)])
    assert len(log.pipeline.names) < 1000
    assert "no room for new ones such as 'once-2999'" in "".join(review(log.pipeline, 0))
    later = time.monotonic() + 3601
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert "no room" not in "".join(review(log.pipeline, 0))


def test_one_off_names_that_no_monitor_wants_keep_no_stream_out():
    (log,) = worker(1, monitor(f'{GIVEN}\nstreams = "real*"'))
    for turn in range(20):
        assert taken(log, [f"{turn}-{n:0200}" for n in range(1000)] + [f"real{turn}"]) == turn + 1
        assert log.pipeline.bytes_used < 1e6


@pytest.mark.slow
@pytest.mark.parametrize("tables", [AUTO, EXPLAINED], ids=["auto", "explained"])
def test_long_names_that_all_learn_at_once_stay_within_the_cap(tables):
    (log,) = worker(8, tables)
    names = [f"{number // 4:0250}/{number % 4}" for number in range(500)]
    for turn in range(9):
        log.feed(names * 110, noise(110 * 500, seed=turn), np.repeat(110 * turn + np.arange(110), 500))
    log.pipeline.finish()
    places = len(log.pipeline.runners["m"].bank)
    assert log.pipeline.tally.rejected["too_many_streams"] == (500 - places) * 990 > 0
    held = bytes_of_a_copy(log.pipeline) - bytes_of_a_copy(Log(tables).pipeline)
    assert 4e6 < held < 1.5 * 8e6  # arrays are made with room to grow, which takes no memory until it is used


@pytest.mark.slow
def test_a_worker_takes_streams_up_to_its_cap_on_whichever_partitions_they_are(plant, broker):
    app = plant(EXPLAINED + "[limits]\nmemory_mb = 60\n", partitions=12)
    worker = app.start()

    def is_refusing():
        return worker.metric("rejected_total", reason="too_many_streams") > 0

    for names, refused in ((1000, False), (3000, True)):
        sent = (
            reading(f"pump{n // 10}/t{n % 10}", 0, 1767225600 + ts) for ts in range(3) for n in range(names)
        )
        broker.produce(app.topic, sent)
        app.drain(app.topic)
        wait_for(lambda: worker.metric("streams") >= 1000, "the streams")
        wait_for(lambda refused=refused: is_refusing() == refused, "the count of refusals")
    assert worker.metric("streams") < 1500
