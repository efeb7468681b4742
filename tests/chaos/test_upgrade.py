"""Upgrades under load, from the releases that wrote formats 1 and 3 to this one."""

import json
import subprocess
import time

import numpy as np
import pytest

from streams.config.load import load
from streams.control.commands import Relearn, Respond, submit
from streams.incidents.responses import Response
from streams.migrate.version import FORMAT
from tests.chaos import traffic
from tests.chaos.people import People
from tests.chaos.verdict import Upgrade, judge, stored_state
from tests.support.fixtures import release_at
from tests.support.kafka import wait_for
from tests.support.workers import COMMAND, App, readings, sabotaged

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

#: Blocks of a row, and then fields of a signal, that have since been added or are worded otherwise.
_NOT_IN_FORMAT_1 = {"unheeded", "started", "pace", "move", "subgroup", "yardstick"}
_NOT_IN_FORMAT_1 |= {"sizes", "summary", "began_subgroup"}


def order(release, *arguments):
    subprocess.run([*COMMAND, *arguments], cwd=release, check=True)


def test_an_upgrade_with_a_kill_in_the_middle_loses_and_invents_nothing(request, broker, tmp_path):
    release = release_at("07b8942", request)
    topic = broker.create_topic(partitions=3)
    # After a kill, only a detector that has not changed gives the same signals again.
    tables = traffic.tables(topic, joins=False).replace('name = "auto"', 'name = "late"\nchart = "cusum"')
    # That release learned a stream's pace in another way, so time is made to pass too fast for any gap.
    tables = tables.replace('time = "ts"', 'time = "ts"\ntime_unit = "ms"')
    with App(broker, tmp_path, tables) as app:
        kafka = load(app.config).kafka

        def formats():
            return {stored_state(broker, kafka, topic, number)[0].format for number in range(3)}

        old = app.start(cwd=release)
        feeder = traffic.Feeder(broker, topic, seed=3, rate=600)
        feeder.start()
        try:
            # The first run of the release compiles its kernels.
            wait_for(lambda: time.sleep(1) or old.metric("readings_total") > 15_000, "baselines", 600)
            assert old.metric("streams", monitor="late", state="learning")
            order(release, "relearn", app.config, "*5")
            order(release, "pause", app.config, "*7", "--for", "30s")
            old.kill()
            assert formats() == {1}
            # The first new worker dies with pages of today's format written, and no manifest for them.
            doomed = app.start(wait=False, command=sabotaged("crash_after_first_pages"))
            assert doomed.process.wait(240) < 0
            assert "its last worker did not stop cleanly" in doomed.log
            app.start().kill()
            submit(kafka, Relearn("*3"))
            new = app.start()
            time.sleep(3)
        finally:
            feeder.finish()
        app.drain(topic)
        app.incidents()
        assert new.stop() == 0
        verdict = judge(app, topic, without=_NOT_IN_FORMAT_1)
        assert verdict.exact, str(verdict)
        assert (formats(), verdict.commands) == ({FORMAT}, 4)  # one states the topics' sizes
        assert min(verdict.kinds[kind] for kind in ("alarm", "recovered", "relearned")) > 0


_PRESSES = '[[monitor]]\nname = "presses"\nstreams = "press-*"\narl = 1e7\nstale_after = "never"\n'


def test_an_upgrade_keeps_the_alarms_incidents_and_verdicts_of_auto(request, broker, tmp_path):
    release, topic = release_at("2ef325d", request), broker.create_topic(partitions=3)
    tables = traffic.tables(topic).replace('expire_after = "40s"', 'expire_after = "1h"') + _PRESSES
    chance, names = np.random.RandomState(1), ["mended", "accepted", "paused", "healthy"]

    def send(count, *levels):
        for name, level in zip(names, levels, strict=True):
            values = level + chance.standard_normal(count)
            broker.produce(topic, readings(f"press-{name}/bar", values))

    def presses():
        """Each press's signals, as the id of an alarm or, for a clear, that of its alarm and the reason."""
        own = [signal for signal in app.signals() if signal["monitor"] == "presses"]
        return {
            name: [(s.get("alarm", s["id"]), s.get("reason")) for s in own if name in s["stream"]]
            for name in names
        }

    def incidents():
        records = (json.loads(message.value()) for message in broker.read(f"{app.id}-incidents"))
        return {each["asset"]: each for each in records}

    with App(broker, tmp_path, tables) as app:
        kafka, feeder = load(app.config).kafka, traffic.Feeder(broker, topic, seed=3, rate=300)
        old, people = app.start(cwd=release), People(app, 1)
        feeder.start()
        try:
            send(1500, 0, 0, 0, 0)
            send(100, 9, -9, 0, 0)
            wait_for(lambda: time.sleep(1) or old.metric("readings_total") > 15_000, "baselines", 600)
            wait_for(
                lambda: {"press-mended", "press-accepted"} <= incidents().keys(), "the presses' incidents"
            )
            before, raised = incidents(), {name: own for name, own in presses().items() if own}
            order(release, "verdict", app.config, before["press-mended"]["id"], "real")
            order(release, "pause", app.config, "press-paused/*", "--for", "1h")
            wait_for(lambda: incidents()["press-mended"].get("verdict") == "real", "the verdict")
            assert old.stop() == 0
            upgrade = Upgrade.of(app, topic)
            assert {manifest.format for manifest, _ in upgrade.states.values()} == {3}

            send(600, 9, -9, 30, 0)
            new = app.start()
            wait_for(lambda: new.metric("readings_total") > 5000, "the backlog")
            for asset in ["press-accepted", *sorted(before)[:5]]:
                people.said.append((before[asset]["id"], Response("ana", verdict="false", note=asset)))
                submit(kafka, Respond((before[asset]["id"],), people.said[-1][1]))
            time.sleep(3)
        finally:
            feeder.finish()
        app.drain(topic)
        people.wait_until_heeded()
        assert {name: own for name, own in presses().items() if own} == raised
        time.sleep(3)  # for the verdict to reach its partition
        send(300, 0, -9, 30, 9)
        app.drain(topic)
        app.incidents()
        after, told = incidents(), presses()
        assert new.stop() == 0
        assert told["mended"][1:] == [(raised["mended"][0][0], "recovered")]
        assert told["accepted"][1:] == [(raised["accepted"][0][0], "new_level")]
        assert (told["paused"], len(told["healthy"])) == ([], 1)
        for asset, said in {"press-accepted": "false", "press-mended": "real"}.items():
            assert (after[asset]["id"], after[asset]["verdict"]) == (before[asset]["id"], said)
        assert "upgraded from format 3" in new.log
        assert "did not stop cleanly" not in new.log
        verdict = judge(app, topic, people.said, since=upgrade)
        assert verdict.exact, str(verdict)
        assert verdict.incidents.judged >= 2
