"""A short run of the harness. `python -m benchmarks.chaos` makes the long one."""

import pytest

from tests.chaos import harness
from tests.support.workers import sabotaged

pytestmark = [pytest.mark.usefixtures("kafka_jars"), pytest.mark.timeout(900)]


def test_every_kind_of_fault_loses_and_invents_nothing(tmp_path):
    faults = ["kill", "freeze", "scale", "restart_broker", "term", "freeze_broker", "scale", "kill"]
    verdict, crashes = harness.run(tmp_path, faults, seed=1)
    assert verdict.exact, verdict
    assert not crashes
    assert min(verdict.kinds[kind] for kind in ("alarm", "recovered", "relearned")) > 0


def test_a_checkpoint_that_overtakes_its_signals_is_found_out(tmp_path):
    broken = sabotaged("let_checkpoints_overtake_signals")
    verdict, _ = harness.run(tmp_path, ["kill", "kill"], seed=2, command=broken)
    assert verdict.lost > 0
    assert not verdict.exact
