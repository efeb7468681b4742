"""What the image runs, run without Docker."""

import itertools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from streams.demo import plant
from tests.deploy.stack import DEPLOY
from tests.support.workers import App

TELLING = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}


def kernels_in(output):
    """The cache files, one a kernel and signature, that numba said it loaded or saved."""
    return set(re.findall(r"data (?:loaded from|saved to) '(.*?)'", output))


@pytest.mark.slow
def test_the_warm_up_compiles_every_kernel_that_the_worker_of_compose_calls(broker, tmp_path):
    command = [sys.executable, "-m", "deploy.image.warm_up"]
    warm_up = subprocess.run(command, capture_output=True, text=True, env=TELLING, cwd=DEPLOY.parent)
    assert warm_up.returncode == 0, warm_up.stderr

    topic, config = broker.create_topic(), (DEPLOY / "compose.toml").read_text()
    ticks = enumerate(itertools.islice(plant.ticks(lambda story: None), plant.HISTORY + 600))
    sent = (each | {"ts": 1767225600_000 + 200 * n} for n, tick in ticks for each in tick)
    broker.produce(topic, ((each["pump"].encode(), json.dumps(each)) for each in sent))
    with App(broker, tmp_path, config[config.index("[[source]]") :].replace(plant.TOPIC, topic)) as app:
        worker = app.start(env=TELLING)
        app.drain(topic)
        assert worker.metric("alarms_raised") > 0
    assert any("loop.run" in file for file in kernels_in(worker.log))
    assert kernels_in(worker.log) - kernels_in(warm_up.stdout) == set()


def test_the_entrypoint_copies_the_kernels_to_a_writable_cache_and_runs_the_command(tmp_path):
    (tmp_path / "built" / "package").mkdir(parents=True)
    (tmp_path / "built" / "package" / "kernel.nbi").write_text("index")
    env = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}",
        "SHIFTWATCH_KERNELS": str(tmp_path / "built"),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }
    command = ["sh", DEPLOY / "image" / "entrypoint.sh", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    assert (done.stdout.split()[0], done.stderr) == ("shiftwatch", "")
    assert (tmp_path / "cache" / "package" / "kernel.nbi").read_text() == "index"
