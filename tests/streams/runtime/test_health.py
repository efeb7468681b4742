"""What counts as making no progress."""

from types import SimpleNamespace

import pytest

from monitors import compiling
from streams.runtime import health


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0, monotonic=lambda: clock.now)
    for module in (health, compiling):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(compiling, "_spent", 0.0)
    monkeypatch.setattr(compiling, "_began", 0.0)
    return clock


def test_a_worker_that_is_compiling_says_so_and_is_healthy_until_it_stands_still_afterwards(clock, caplog):
    worker = health.Health()
    worker.expect("a partition to move on", 30)
    with worker.doing("a batch", 60):
        with compiling.spell():
            clock.now += 300
            assert worker.problems() == []
        clock.now += 29
        assert (worker.problems(), caplog.messages) == ([], [compiling.NOTICE])
        clock.now += 2
        assert worker.problems() == ["has waited 331 s for a partition to move on"]


def test_compiling_excuses_no_known_fault_and_does_not_go_on_for_ever(clock):
    worker = health.Health()
    worker.expect("a commit", 20)
    worker.lacks("a source topic", "it does not exist")
    with compiling.spell():
        found = []
        for _ in range(3):
            clock.now += 1000
            found.append(len(worker.problems()))
    assert found == [1, 1, 2]
