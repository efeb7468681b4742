"""A rolling upgrade under load, from the release that wrote format 1 to this one."""

import subprocess
import time

import pytest

from streams.config.load import load
from streams.control.commands import Relearn, submit
from streams.migrate.version import FORMAT
from tests.chaos import traffic
from tests.chaos.verdict import judge, stored_state
from tests.support.kafka import wait_for
from tests.support.workers import App, sabotaged, source_at

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

RELEASE = "07b8942"


@pytest.fixture
def release(request):
    """Its source. It is kept between runs, so that its kernels are compiled once."""
    try:
        return source_at(RELEASE, request.config.cache.mkdir(f"release-{RELEASE}"))
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this checkout's history lacks the commit {RELEASE}")


def test_an_upgrade_with_a_kill_in_the_middle_loses_and_invents_nothing(release, broker, tmp_path):
    topic = broker.create_topic(partitions=3)
    with App(broker, tmp_path, traffic.tables(topic, joins=False)) as app:
        kafka = load(app.config).kafka

        def formats():
            return {stored_state(broker, kafka, topic, number)[0].format for number in range(3)}

        old = app.start(cwd=release)
        feeder = traffic.Feeder(broker, topic, seed=3, rate=600)
        feeder.start()
        try:
            # The first run of the release compiles its kernels.
            wait_for(lambda: time.sleep(1) or old.metric("readings_total") > 15_000, "baselines", 600)
            assert old.metric("streams", monitor="auto", state="learning")
            for order in (["relearn", app.config, "*5"], ["pause", app.config, "*7", "--for", "30s"]):
                subprocess.run([old.process.args[0], "-m", "streams", *order], cwd=release, check=True)
            old.kill()
            assert formats() == {1}
            # The first new worker dies with pages of today's format written, and no manifest for them.
            assert app.start(wait=False, command=sabotaged("crash_after_first_pages")).process.wait(240) < 0
            app.start().kill()
            submit(kafka, Relearn("*3"))
            new = app.start()
            time.sleep(3)
        finally:
            feeder.finish()
        app.drain(topic)
        app.incidents()
        assert new.stop() == 0
        verdict = judge(app, topic, upgraded=True)
        assert verdict.exact, str(verdict)
        assert (formats(), verdict.commands) == ({FORMAT}, 3)
        assert min(verdict.kinds[kind] for kind in ("alarm", "recovered", "relearned")) > 0
