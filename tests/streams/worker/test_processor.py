"""One partition's log to its messages, with no broker."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from monitors.arrays import NO_TIME
from streams.checkpoint import stored, writer
from streams.checkpoint.stored import Manifest
from streams.checkpoint.table import Place
from streams.checkpoint.writer import Checkpoints
from streams.config.kafka import KafkaSettings
from streams.config.resolved import Route
from streams.formats.columns import Readings, Records, Spans, Wanted
from streams.formats.field import Field
from streams.kafka.batches import Chunk
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.routing import Remote
from streams.pipeline.state.names import Names
from streams.repartition import packing
from streams.repartition.forwarding import forward
from streams.worker import processor
from streams.worker.processor import Processor
from tests.support.feeding import GIVEN, monitor, rules, story
from tests.support.workers import source

KAFKA = KafkaSettings()


def partition(topic, toml, fan_out=1, own=None):
    return Processor(
        (topic, 0), Pipeline(rules(toml), topic, Tally()), Manifest(offset=0), KAFKA, fan_out, own
    )


def keyless(values, first=0):
    offsets = np.arange(first, first + len(values))
    records = Records("t", Spans.of([None] * len(values)), Spans.of(values), offsets, offsets * 10**9)
    return Chunk(records, first + len(values), [])


def test_replayed_copies_are_dropped_however_they_were_cut(monkeypatch):
    toml = source("t") + monitor(GIVEN)
    messages = [json.dumps([{"sensor": "s", "value": n / 100, "ts": n}] * 3).encode() for n in range(100)]
    parcels = partition("t", toml).process(keyless(messages[:60])).forwarded[0]
    monkeypatch.setattr(packing, "PAGE_BYTES", 300)
    replayed = partition("t", toml).process(keyless(messages[20:], 20)).forwarded[0]
    assert len(replayed) > 5
    assert max(map(len, replayed)) <= 300
    receiver = partition(KAFKA.repartition, toml)
    outcome = receiver.process(keyless([*parcels, b"junk", *replayed]))
    assert receiver.pipeline.runners["m"].bank.view.count.tolist() == [300]
    assert len(outcome.dead_letters) == 1


@pytest.mark.parametrize("reach", [0, 127, 128, 2**15, 2**31, 2**63 - 1])
def test_forwarded_readings_arrive_as_they_were_sent_whatever_their_times(reach):
    chance, count = np.random.default_rng(0), 50_000
    records = keyless([b""] * count, 2**40).records
    names = [b"s%d" % number for number in chance.integers(300, size=count).tolist()]
    times, states = chance.choice([0, reach, NO_TIME * (reach > 2**31)], count), ["on", None, 1.5, True, "on"]
    context = {"state": Field.of(states * (count // 5))}
    of_record = np.sort(chance.integers(count, size=count))
    sent = Readings(Spans.of(names), chance.normal(size=count), times, of_record, context)
    remote = Remote(Route(), sent, Names().ids(sent.streams), np.zeros(count, int), np.ones(count, bool))
    packed, taken = forward([remote], ("t", 0, ""), records, 1)[0], {}
    got = [b.readings for each in packed * 2 for b in packing.unwrap(each, taken, Wanted(("state",)))]
    assert [each.streams[i] for each in got for i in range(len(each))] == names
    assert [state for each in got for state in each.context["state"]] == list(context["state"])
    for column, wanted in (("values", sent.values), ("times", times), ("records", of_record + 2**40)):
        assert np.array_equal(np.concatenate([getattr(each, column) for each in got]), wanted)


def test_the_parts_of_a_vector_and_their_gate_travel_together():
    toml = '[[source]]\ntopic = "t"\nstream = "{pump}"\n' + monitor(
        'fields = ["x", "y"]',
        "baseline = { mean = [0, 0], sd = [1, 1] }",
        'when = { field = "on", equals = true }',
        chart="gchis",
    )
    messages = [
        json.dumps({"pump": f"p{n % 6}", "x": 5, "y": 0, "on": n % 6 > 0}).encode() for n in range(600)
    ]
    parcels = partition("t", toml, fan_out=4).process(keyless(messages)).forwarded
    signals = [
        s
        for some in parcels.values()
        for s in partition(KAFKA.repartition, toml).process(keyless(some)).signals
    ]
    assert len(parcels) > 1
    assert sorted(story(signals)) == [(f"p{n}", "joint") for n in range(1, 6)]


def test_a_registry_is_sought_where_this_worker_says_and_not_where_it_was(monkeypatch):
    def toml(port):
        return source("t", f'format = "avro"\nregistry = "http://127.0.0.1:{port}"') + monitor(GIVEN)

    def refuse(used, wanted):
        raise LookupError(used.registry)

    monkeypatch.setattr(processor, "decoder", refuse)
    with pytest.raises(LookupError, match=":8082"):
        partition("t", toml(8081), own=rules(toml(8082)).sources[0]).process(keyless([b""]))


def test_a_checkpoint_has_the_format_of_its_writer_and_not_that_of_the_state_it_took_over(monkeypatch):
    inherited = partition("t", source("t") + monitor(GIVEN))
    monkeypatch.setattr(writer, "FORMAT", inherited.progress.format + 1)
    checkpoints = Checkpoints(inherited, SimpleNamespace(edition=0), Place(0), stored.Chain(2, 2), [])
    assert checkpoints.draft().manifest.format == inherited.progress.format + 1
