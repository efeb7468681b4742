"""Fixtures that reach outside the test process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from monitors.compiling import NOTICE
from streams.demo.broker import embedded_broker
from tests.support.kafka import Broker, Cluster, can_run_kafka, unique
from tests.support.workers import source_at

SHARED = Path(__file__).resolve().parents[3] / "shared"


def missing(what):
    """Skip a test for want of a program. In CI that is a failure."""
    if os.environ.get("SHIFTWATCH_TESTS_NEED_ALL"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


def release_at(commit, request):
    """Its source. It is kept between runs, so that its kernels are compiled once."""
    try:
        return source_at(commit, request.config.cache.mkdir(f"release-{commit}"))
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this checkout's history lacks the commit {commit}")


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
        # Whether it compiles depends on which tests have run before.
        done.stderr = "".join(line for line in done.stderr.splitlines(True) if NOTICE not in line)
        return done

    return run


@pytest.fixture(scope="session")
def kafka_jars():
    """For a test that starts a broker of its own."""
    if not can_run_kafka():
        missing("Java 17 or Maven, to run Apache Kafka,")


@pytest.fixture(scope="session")
def broker(kafka_jars, tmp_path_factory):
    """Real Apache Kafka."""
    node = Broker(tmp_path_factory.mktemp("kafka"))
    yield node
    node.stop()


@pytest.fixture(scope="session")
def any_broker(request):
    """Real Apache Kafka if it can be had, else the demo's embedded broker."""
    if can_run_kafka() or os.environ.get("SHIFTWATCH_TESTS_NEED_ALL"):
        yield request.getfixturevalue("broker")
        return
    with embedded_broker() as address:
        cluster = Cluster(address)
        # It has no call to create a topic, and makes one of four partitions when asked about it.
        cluster.create_topic = lambda **_: cluster.partitions(name := unique("readings")) and name
        yield cluster
