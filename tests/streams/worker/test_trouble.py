"""Topics that are set wrongly, deleted or poisoned, on real Kafka."""

import json
import time

import psutil
import pytest

from streams.config.kafka import KafkaSettings
from streams.config.load import load
from streams.control.commands import Pause, submit
from streams.kafka import clients, own_topics
from tests.chaos.verdict import judge
from tests.support.feeding import GIVEN, monitor
from tests.support.kafka import unique, wait_for
from tests.support.workers import reading, readings, sabotaged, source

pytestmark = pytest.mark.slow

UP, CALM = [4.0] * 30, [0.0] * 200


def faults(prefix, count):
    return [message for number in range(count) for message in readings(f"{prefix}{number}", UP)]


def test_strays_small_topics_and_wrong_settings_stop_no_alarm(plant, broker):
    app = plant()
    small = {"max.message.bytes": "32768"}
    for name in ("signals", "dead-letters", "state-changelog", "control"):
        broker.create_topic(f"{app.id}-{name}", config=small)
    control = f"{app.id}-control"
    broker.produce(control, [(None, each) for each in (b"hello", None, b"\xff", b'{"format": 99}')])
    producer = broker.producer(**{"transactional.id": unique("stray")})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(control, b"{}")
    producer.commit_transaction()
    broker.produce(app.topic, [(b"k", b"x" * 100_000), (b"k", b"junk"), *faults("s", 300)])
    worker = app.start()
    app.drain(app.topic)
    assert len(app.signals()) == 300
    large, little = broker.read(f"{app.id}-dead-letters")[-2:]
    assert (dict(large.headers())["truncated"], little.value()) == (b"true", b"junk")
    assert worker.log.count("is not a command") == 5
    wait_for(lambda: "control had" in worker.log, "the settings to be mended")
    assert broker.setting(f"{app.id}-state-changelog", "cleanup.policy") == "compact"
    assert broker.setting(control, "retention.ms") == "-1"
    assert broker.setting(f"{app.id}-signals", "max.message.bytes") == "32768"

    # Dead letters with no key are now refused, and so is every signal.
    broker.set(f"{app.id}-dead-letters", "cleanup.policy", "compact")
    broker.set(f"{app.id}-signals", "max.message.bytes", "200")
    broker.produce(app.topic, [(None, b"junk"), *faults("late", 1)])
    wait_for(lambda: "raise its max.message.bytes" in worker.get("/healthz")[1], "the cause")
    assert worker.get("/healthz")[0] == 503
    broker.set(f"{app.id}-signals", "max.message.bytes", "32768")
    app.drain(app.topic)
    assert app.story()[-1] == ("late0", "mean_up")
    assert (worker.get("/healthz")[0], worker.metric("dead_letters_dropped_total")) == (200, 1)


def test_own_topics_that_are_deleted_under_a_worker_come_back_with_its_state(plant, broker):
    app = plant(partitions=3)
    changelog = f"{app.id}-state-changelog"
    broker.produce(app.topic, faults("s", 9))
    worker = app.start()
    app.drain(app.topic)
    for name in ("state-changelog", "dead-letters", "control", "signals"):
        broker.delete_topic(f"{app.id}-{name}")
        if name == "state-changelog":
            broker.create_topic(changelog)  # as auto-creation would: one partition, and not compacted
    broker.produce(app.topic, [(b"k", b"junk"), *faults("new", 1)])
    app.drain(app.topic)
    wait_for(lambda: broker.setting(changelog, "cleanup.policy") == "compact", "compaction")
    wait_for(lambda: len({m.key().split(b"/")[1] for m in broker.read(changelog) if m.value()}) == 3, "state")
    assert worker.stop() == 0
    broker.produce(app.topic, [message for number in range(9) for message in readings(f"s{number}", CALM)])
    worker = app.start()
    app.drain(app.topic)
    assert sorted(app.story()) == [("new0", "mean_up"), *((f"s{number}", "recovered") for number in range(9))]
    assert (len(broker.read(f"{app.id}-dead-letters")), worker.metric("losses_total")) == (1, 0)

    broker.delete_topic(app.topic)
    wait_for(lambda: f"{app.topic} does not exist" in worker.get("/healthz")[1], "the health check to fail")


def test_a_topic_that_gets_its_first_id_is_the_same_topic_and_no_command_is_forgotten(
    plant, broker, tmp_path
):
    app, old_brokers = plant(), tmp_path / "old"
    old_brokers.touch()
    broker.produce(app.topic, readings("s", UP + CALM) + readings("loose", UP, keyed=False))
    worker = app.start(command=sabotaged(f"give_topics_no_ids_while={old_brokers}"))
    app.drain(app.topic)
    old_brokers.unlink()
    changelog = f"{app.id}-state-changelog"
    wait_for(lambda: any(b"later_id" in (m.value() or b"") for m in broker.read(changelog)), "the new id")
    for number in range(25):
        submit(load(app.config).kafka, Pause(f"other{number}", 0))
    broker.produce(app.topic, readings("loose", CALM, keyed=False))
    app.drain(app.topic)
    assert (worker.metric("losses_total"), worker.metric("readings_total")) == (0, 460)
    app.incidents()  # once they are grouped
    assert worker.stop() == 0
    verdict = judge(app, app.topic)
    assert (verdict.exact, verdict.signals, verdict.commands) == (True, 4, 25)


def test_a_long_run_of_fits_is_progress_and_no_hang(plant, broker):
    app, statuses = plant(monitor('explained_by = "*"', "baseline = { learn = 20 }")), []
    worker = app.start(command=sabotaged("slow_fits"))
    rows = [(f"a/t{tag}", (row * tag) % 7 + 0.5, row) for row in range(25) for tag in range(40)]
    broker.produce(app.topic, [(b"a", reading(name, value, 1767225600 + at)[1]) for name, value, at in rows])

    def drained():
        statuses.append(worker.get("/healthz")[0])
        return broker.lag(app.id, app.topic) == 0

    began = time.monotonic()
    wait_for(drained, "the fits", 240)
    assert time.monotonic() - began > 35
    assert set(statuses[-len(statuses) // 8 :]) == {200}  # at first it may be compiling


def test_a_pause_ends_on_time_for_a_device_whose_clock_is_slow(plant, broker):
    def slow(values):
        stamp = int((time.time() - 3600) * 1000)
        broker.produce(
            app.topic, [{"key": k, "value": v, "timestamp": stamp} for k, v in readings("s", values)]
        )
        app.drain(app.topic)

    app = plant()
    worker = app.start()
    slow(CALM)
    submit(load(app.config).kafka, Pause.lasting("s", "2s", None))
    changelog = f"{app.id}-state-changelog"
    wait_for(lambda: any(b"/lapse-" in m.key() for m in broker.read(changelog)), "the pause to end")
    worker.kill()
    worker = app.start()
    slow(UP)
    app.incidents()
    assert (app.story(), worker.stop()) == ([("s", "mean_up")], 0)
    assert judge(app, app.topic).exact


def test_small_batches_that_hold_millions_of_values_or_records_take_little_memory(plant, broker):
    app, zstd = plant(), {"compression.type": "zstd", "linger.ms": 500, "message.max.bytes": 60_000_000}
    large = {"batch.size": 60_000_000, "batch.num.messages": 1_000_000, "queue.buffering.max.messages": 0}
    array = json.dumps([1] * 500_000, separators=(",", ":"))
    broker.produce(app.topic, [(b"k", array)] * 16, **zstd, **large)
    broker.produce(app.topic, [(b"k", b"x")] * 140_000 + readings("s", UP), **zstd, **large)
    worker, peak = app.start(), 0

    def drained():
        nonlocal peak
        peak = max(peak, psutil.Process(worker.process.pid).memory_info().rss)
        return broker.lag(app.id, app.topic) == 0

    wait_for(drained, "the poison to pass", 400)
    assert (app.story(), worker.metric("rejected_total")) == ([("s", "mean_up")], 140_016)
    assert peak < 700e6


def test_rescue_ends_a_crash_loop_by_a_new_config_a_skip_or_forgetting(plant, broker, shiftwatch):
    app, fragile = plant(), sabotaged("choke_on=poison")
    broker.produce(app.topic, readings("old", UP))
    worker = app.start(command=fragile)
    app.drain(app.topic)
    broker.produce(app.topic, readings("poison", [0]))
    assert worker.process.wait(120) == 1
    assert "it is at offset 30, and `shiftwatch rescue" in worker.log
    broker.produce(app.topic, readings("unwanted", UP) + readings("old", CALM))

    app.configure(source(app.topic) + monitor(GIVEN, 'streams = "old"'))
    assert (
        "ends at offset 261"
        in shiftwatch("rescue", app.config, f"{app.topic}:0", "--skip-to", 999, status=2).stderr
    )
    passed = shiftwatch("rescue", app.config, f"{app.topic}:0", "--skip-to", 3, status=2)
    assert "is already at offset 30" in passed.stderr
    assert "read no partition" in shiftwatch("rescue", app.config, f"{app.topic}:1", status=2).stderr
    shiftwatch("rescue", app.config, f"{app.topic}:0", "--skip-to", 31)
    worker = app.start(command=fragile)
    app.drain(app.topic)
    assert app.story() == [("old", "mean_up"), ("old", "recovered")]
    assert worker.stop() == 0

    changelog = broker.read(f"{app.id}-state-changelog")
    page = [
        m for m in changelog if m.value() and m.key().startswith(app.topic.encode()) and b"/page/" in m.key()
    ][-1]
    broker.produce(page.topic(), [{"key": page.key(), "value": b"damaged", "partition": page.partition()}])
    worker = app.start(wait=False)
    assert (worker.process.wait(120), "rescue --forget" in worker.log) == (2, True)
    shiftwatch("rescue", app.config, "--forget", "--yes")
    broker.produce(app.topic, readings("old", UP))
    app.start()
    app.drain(app.topic)
    assert app.story()[2:] == [("old", "mean_up")]


def test_a_topic_is_created_without_what_the_service_refuses(broker):
    admin, name = clients.Admin(KafkaSettings(brokers=broker.address)), unique("state")
    wanted = ({"min.compaction.lag.ms": "120000"}, {"segment.bytes": "1"})
    own_topics.create(admin, name, own_topics.TopicShape(1, {"cleanup.policy": "compact"}, wanted))
    wait_for(lambda: broker.partitions(name), name)
    assert [broker.setting(name, key) for key in ("cleanup.policy", *wanted[0])] == ["compact", "120000"]


def test_more_replicas_than_brokers_is_refused_in_one_line(plant, shiftwatch):
    (line,) = shiftwatch(
        "run", plant(kafka="replication_factor = 3").config, "--port", 0, status=2
    ).stderr.splitlines()
    assert "set kafka.replication_factor" in line
