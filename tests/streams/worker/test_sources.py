"""The kinds of topic that a worker meets, on real Kafka."""

import json
import time

import pytest
from confluent_kafka.admin import NewPartitions

from tests.support.feeding import GIVEN, monitor
from tests.support.kafka import free_port, unique, wait_for
from tests.support.workers import App, reading, readings, source

pytestmark = pytest.mark.slow

UP, CALM = [4.0] * 30, [0.0] * 200


def test_bad_messages_are_counted_and_set_aside_and_the_rest_are_charted(plant, broker):
    app = plant()
    bad = [b"\xff", b"", None, b"[]", b"[" * 5000, reading("n" * 300, 1)[1].encode(), b" " * 900_000]
    good = readings("s", UP)
    broker.produce(
        app.topic, [m for pair in zip(good, [(b"s", each) for each in bad], strict=False) for m in pair]
    )
    broker.produce(app.topic, [*good[len(bad) :], (None, None)])
    worker = app.start()
    app.drain(app.topic)
    letters = broker.read(f"{app.id}-dead-letters")
    headers = [dict(letter.headers()) for letter in letters]
    assert [letter.value() for letter in letters[:6]] == bad[:6]
    assert [int(each["offset"]) for each in headers] == [1, 3, 5, 7, 9, 11, 13, 37]
    assert all(each["reason"] and each["detail"] for each in headers)
    assert headers[6]["truncated"] == b"true"
    assert (worker.metric("rejected_total"), worker.metric("readings_total")) == (8, 30)
    assert app.story() == [("s", "mean_up")]


def test_every_codec_is_read_and_an_aborted_transaction_is_not(plant, broker):
    app, codecs = plant(), ["gzip", "snappy", "lz4", "zstd"]
    worker = app.start()
    for codec in codecs:
        broker.produce(app.topic, readings(codec, UP), **{"compression.type": codec, "linger.ms": 100})
    producer = broker.producer(**{"transactional.id": unique("gateway")})
    producer.init_transactions(60)
    for outcome in ("committed", "aborted"):
        producer.begin_transaction()
        for key, value in readings(outcome, UP):
            producer.produce(app.topic, value, key)
        producer.flush()
        producer.commit_transaction() if outcome == "committed" else producer.abort_transaction()
    app.drain(app.topic)
    assert app.story() == [(stream, "mean_up") for stream in [*codecs, "committed"]]
    wait_for(lambda: worker.metric("lag_messages") == 0, "no lag")


def test_a_compacted_source_drains(plant, broker):
    app = plant(
        topic_config={"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    )

    def compacted():
        broker.produce(app.topic, readings("s", CALM))
        time.sleep(0.5)
        return broker.read(app.topic)[0].offset() > 0

    wait_for(compacted, "compaction")
    worker = app.start()
    app.drain(app.topic)
    assert 0 < worker.metric("readings_total") <= broker.read(app.topic)[-1].offset()
    assert worker.metric("losses_total") == 0


def test_a_thousand_batches_drain_to_the_end(plant, broker):
    app = plant()
    broker.produce(app.topic, readings("s", CALM * 100), **{"batch.num.messages": 20})
    worker = app.start()
    app.drain(app.topic)
    assert worker.metric("readings_total") == 20_000


def test_a_source_that_grows_and_a_topic_that_appears_are_picked_up(broker, tmp_path):
    prefix = unique("site")
    first = broker.create_topic(f"{prefix}.a", partitions=5)
    broker.produce(first, readings("before", UP))
    kafka = f'brokers = ["{broker.address}"]\nstart = "latest"'
    with App(broker, tmp_path, source(f"{prefix}.*") + monitor(GIVEN), kafka) as app:
        app.start()
        broker.admin.create_partitions([NewPartitions(first, 6)])[first].result()
        wait_for(lambda: len(broker.partitions(first)) == 6, "the new partition")
        broker.produce(
            first, [{"key": key, "value": value, "partition": 5} for key, value in readings("sixth", UP)]
        )
        second = broker.create_topic(f"{prefix}.b")
        broker.produce(second, readings("elsewhere", UP))
        app.drain(first, second)
        assert sorted(app.story()) == [("elsewhere", "mean_up"), ("sixth", "mean_up")]


def scattered(values, key):
    messages = readings("s", values)
    return [{"key": key, "value": value, "partition": place % 3} for place, (_, value) in enumerate(messages)]


@pytest.mark.parametrize(("key", "settings"), [(None, ""), ("row-id", "repartition = true")])
def test_a_scattered_stream_is_gathered_into_one_chart(plant, broker, key, settings):
    app = plant(partitions=3, settings=settings)
    broker.produce(app.topic, scattered(UP * 3, key))
    worker = app.start()
    app.drain(app.topic)
    (alarm,) = app.signals()
    assert alarm["source"]["topic"] == app.topic
    assert (worker.metric("streams"), worker.metric("readings_total")) == (1, 90)


def test_a_keyed_stream_on_several_partitions_is_reported(plant, broker):
    app = plant(partitions=3)
    broker.produce(app.topic, scattered(CALM, "row-id"))
    worker = app.start()
    wait_for(lambda: "'s': It arrives on more than one partition" in worker.log, "the warning")


def test_check_shows_how_live_messages_are_read(plant, broker, shiftwatch):
    app = plant(monitor(GIVEN, 'streams = "pump*"'))
    broker.produce(app.topic, [reading("pump-1", 4.2), reading("fan", 1), (b"k", b"\xff")])
    pump, fan, junk = json.loads(shiftwatch("check", app.config, "--sample", 5, "--json").stdout)["messages"]
    assert pump["readings"] == [
        {"stream": "pump-1", "value": 4.2, "time": "2026-01-01T00:00:00Z", "monitors": ["m"]}
    ]
    assert fan["readings"][0]["monitors"] == []
    assert len(junk["rejects"]) == 1
    assert (
        "pump-1 = 4.2 at 2026-01-01T00:00:00Z -> m" in shiftwatch("check", app.config, "--sample", 5).stdout
    )


def test_a_missing_topic_and_an_absent_broker_each_get_one_line(plant, broker, shiftwatch):
    app = plant()
    app.configure(source(app.topic + "x") + monitor(GIVEN))
    (line,) = shiftwatch("run", app.config, "--port", 0, status=2).stderr.splitlines()
    assert f"does not exist; did you mean {app.topic!r}?" in line
    app.config.write_text(app.config.read_text().replace(broker.address, f"127.0.0.1:{free_port()}"))
    (line,) = shiftwatch("run", app.config, "--port", 0, status=2).stderr.splitlines()
    assert "nothing is listening there" in line


def test_check_names_a_gate_that_no_sampled_message_opens(plant, broker, shiftwatch):
    app = plant(monitor('when = { field = "state", equals = "runing" }'))
    broker.produce(app.topic, readings("pump", [1.0, 2.0], state="running"))
    said = shiftwatch("check", app.config, "--sample", 5).stderr
    assert "no recent message has 'state' as 'runing', only as 'running'" in said
