"""What the image runs, run without Docker."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.deploy.stack import DEPLOY


def kernels_used(*arguments):
    """The cache files, one a kernel and signature, that Python loads or saves when run with `arguments`."""
    env = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=env, cwd=DEPLOY.parent
    )
    assert done.returncode == 0, done.stderr
    return set(re.findall(r"data (?:loaded from|saved to) '(.*?)'", done.stdout))


def test_the_warm_up_compiles_every_kernel_that_the_demos_worker_calls():
    demo = ("-m", "streams", "demo", "--seconds", "8", "--port", "0")
    warmed, needed = kernels_used("-m", "deploy.image.warm_up"), kernels_used(*demo)
    assert any("loop.run" in file for file in needed)
    assert needed - warmed == set()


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
