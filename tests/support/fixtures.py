"""Fixtures that reach outside the test process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"


def missing(what):
    """Skip a test for want of a program. In CI that is a failure."""
    if os.environ.get("SHIFTWATCH_TESTS_NEED_ALL"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def program(name):
    return shutil.which(name) or missing(name)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public sensor data, which is not part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data are not beside this checkout")
    return SHARED / "data"


@pytest.fixture(scope="session")
def shiftwatch():
    """Run the command as a user would, and check its exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "streams", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert done.returncode == status, done.stderr
        return done

    return run
