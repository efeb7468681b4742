"""A second process that compiles half of `auto`, the first time, while the first compiles the other half."""

import atexit
import os
import subprocess
import sys
from functools import cache

import numpy as np

from monitors.auto import decision, evidence
from monitors.baseline.kinds import transform
from monitors.compiler.cache import is_on_disk
from monitors.detector.blueprints import blueprint_of
from monitors.detector.settings import DetectorSettings


@cache
def compile_ahead() -> None:
    """Start it, unless there is no need. Nothing depends on it: it only fills the cache."""
    if is_on_disk(decision.decide.function) is False and (os.cpu_count() or 1) > 1:
        in_background(__name__)


def in_background(module: str) -> None:
    """Run one of our modules, silently, until it ends or this process does."""
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    silent = subprocess.DEVNULL
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module], env=settings, stdin=silent, stdout=silent, stderr=silent
    )
    atexit.register(child.wait)
    atexit.register(child.kill)


def _compile() -> None:
    """The steps, in the opposite order to a bank's, and then all that learning takes."""
    for routine in (transform.transform, evidence.prepare, decision.decide):
        _ = routine.address
    blueprint = blueprint_of(DetectorSettings(name="ahead", arl=1e5), {})
    baseline = blueprint.baseline(blueprint.plan(1.0).chart)
    values = np.random.default_rng(0).standard_normal(baseline.learn)
    baseline.fit(baseline.gathered(values, np.arange(0, 1e6 * len(values), 1e6))[None])


if __name__ == "__main__":
    _compile()
