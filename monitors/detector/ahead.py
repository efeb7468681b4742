"""A second process that compiles half of `auto`, the first time, while the first compiles the other half."""

import atexit
import os
import subprocess
import sys
import threading
from functools import cache

import numpy as np

from monitors.auto import decision, evidence
from monitors.bank import Bank
from monitors.baseline.kinds import transform
from monitors.compiler.cache import is_on_disk
from monitors.detector.blueprints import blueprint_of
from monitors.detector.settings import DetectorSettings

#: Set in the environment of a process that helps, which starts no other.
_HELPING = "_SHIFTWATCH_HELPING"


@cache
def compile_ahead() -> None:
    """Start it, unless there is no need. Nothing depends on it: it only fills the cache."""
    has_core = (os.cpu_count() or 1) > 1 and _HELPING not in os.environ
    if has_core and is_on_disk(decision.decide.function) is False:
        in_background(__name__)


def in_background(module: str) -> None:
    """Run one of our modules, silently, until it ends or this process does."""
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), _HELPING: "1"}
    settings.setdefault("OPENBLAS_NUM_THREADS", "1")
    silent = subprocess.DEVNULL
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module], env=settings, stdin=silent, stdout=silent, stderr=silent
    )
    threading.Thread(target=child.wait, daemon=True).start()
    atexit.register(child.kill)


def rehearse() -> None:
    """The steps, in the opposite order to a bank's, and then all that learning and its summary take."""
    for routine in (transform.transform, evidence.prepare, decision.decide):
        _ = routine.address
    blueprint = blueprint_of(DetectorSettings(name="ahead", arl=1e5), {})
    plan = blueprint.plan(1.0)
    bank = Bank(plan, baseline := blueprint.baseline(plan.chart), streams=2)
    noise = np.random.default_rng(0).standard_normal(baseline.learn)
    times = np.arange(0, 1e6 * baseline.learn, 1e6)
    lines = [baseline.gathered(values, times) for values in (noise, noise + 20 * (times // 50e6 % 2))]
    bank.start(np.arange(2), baseline.fit(np.array(lines)))
    bank.view.expected_within(1000)
    bank.describe(0)


if __name__ == "__main__":
    rehearse()
