"""A short run of the harness. `python -m benchmarks.chaos` makes the long one."""

import pytest

from tests.chaos import harness, traffic
from tests.support.fixtures import release_at
from tests.support.kafka import ThreeBrokers
from tests.support.workers import sabotaged

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def three_brokers(kafka_jars, tmp_path_factory):
    cluster = ThreeBrokers(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.stop()


def test_faults_of_workers_and_of_brokers_lose_and_invent_nothing(request, three_brokers, tmp_path):
    release = release_at(harness.RELEASED, request)
    faults = ["kill", "freeze", "scale", "freeze_broker", "term", "freeze_coordinator", "kill_broker"]
    verdict, crashes, outages = harness.run(three_brokers, tmp_path, faults, seed=1, release=release)
    assert verdict.exact, str(verdict)
    assert not crashes
    assert min(verdict.kinds[kind] for kind in ("alarm", "recovered", "relearned")) > 0
    assert min(verdict.monitors[name] for name in (*traffic.JOINED_TAGS, "calibrated")) > 0
    assert min(verdict.incidents.incidents, verdict.incidents.responses, verdict.incidents.judged) > 0
    assert len(outages) == 3  # each ended while its broker was still away
    topics = three_brokers.admin.list_topics(timeout=60).topics.values()
    assert {len(partition.replicas) for topic in topics for partition in topic.partitions.values()} == {3}


def test_a_checkpoint_that_overtakes_its_signals_is_found_out(broker, tmp_path):
    broken = sabotaged("let_checkpoints_overtake_signals")
    verdict, *_ = harness.run(broker, tmp_path, ["kill", "kill"], seed=2, command=broken)
    assert verdict.lost > 0
    assert not verdict.exact


def test_a_commit_that_overtakes_its_incidents_is_found_out(broker, tmp_path):
    broken = sabotaged("let_commits_overtake_incidents")
    verdict, *_ = harness.run(broker, tmp_path, ["kill"], seed=2, command=broken)
    assert verdict.lost == 0 < verdict.incidents.lost
    assert not verdict.exact
