"""Two OPC UA writer groups that both number their writers from 0."""

import itertools
import json

import pytest

from streams.checkpoint.stored import Manifest
from streams.config.kafka import KafkaSettings
from streams.formats.columns import Wanted
from streams.formats.messages import Source, decoder
from streams.formats.messages.recognise import recognise
from streams.kafka.batches import Chunk
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.worker.processor import Processor
from tests.streams.formats.messages.support import listed, records
from tests.support.feeding import GIVEN, monitor, rules, story

KAFKA, MICROSECONDS = KafkaSettings(), itertools.count()
RULES = '[[source]]\ntopic = "plant"\nformat = "opcua"\n' + monitor(GIVEN)


def message(group, value, key="DataSetWriterGroup", field="Temp"):
    data_set = {"DataSetWriterId": 0, "Payload": {field: value}}
    return json.dumps({"MessageType": "ua-data", "PublisherId": "gw", key: group, "Messages": [data_set]})


def partition(topic="plant", number=0, pipeline=None):
    pipeline = pipeline or Pipeline(rules(RULES), topic, Tally())
    return Processor((topic, number), pipeline, Manifest(offset=0), KAFKA, 1)


def send(processor, messages, key=b"gw"):
    batch = records(messages, [key] * len(messages))
    batch.times[:] += [next(MICROSECONDS) * 1000 for _ in messages]  # or they would be a key frame's repeats
    return processor.process(Chunk(batch, len(messages), []))


@pytest.mark.parametrize("key", ["DataSetWriterGroup", "WriterGroupName"])
def test_only_a_stream_that_clashes_gets_its_groups_name(key):
    messages = [message("oven", 4, key), message("chiller", -4, key), message("chiller", 4, key, "Flow")] * 20
    assert sorted(story(send(partition(), messages).signals)) == [
        ("gw/0/Flow", "mean_up"),
        ("gw/0/Temp", "mean_up"),
        ("gw/chiller/0/Temp", "mean_down"),
    ]


def test_a_restart_keeps_the_names_whichever_group_comes_first_after_it():
    before = partition()
    snapshots = Snapshots(before.pipeline)
    send(before, [message("oven", 0, field=f"F{number}") for number in range(9)])
    sections = snapshots.take(full=True)[1]
    send(before, [message("oven", 0)])
    full, changes = snapshots.take(full=False)
    assert not full
    after = partition(pipeline=restore(sections + changes, "plant", Tally()))
    signals = send(after, [message("chiller", -4), message("chiller", -4, field="F3")] * 20).signals
    assert sorted(signal.stream for signal in signals) == ["gw/chiller/0/F3", "gw/chiller/0/Temp"]


def test_records_with_no_key_are_named_where_their_partitions_meet():
    oven, chiller = message("oven", 4), message("chiller", -4)
    one = send(partition(number=0), [oven, chiller] * 20, key=None).forwarded[0]
    other = send(partition(number=1), [chiller, oven] * 20, key=None).forwarded[0]
    receiver = partition(KAFKA.repartition)
    signals = send(receiver, one + other, key=None).signals
    assert sorted(story(signals)) == [("gw/0/Temp", "mean_up"), ("gw/chiller/0/Temp", "mean_down")]
    assert len(receiver.pipeline.runners["m"].bank) == 2


@pytest.mark.parametrize(
    ("field", "names"),
    [("Temp", ["gw/oven/0/Temp", "gw/chiller/0/Temp"]), ("Flow", ["gw/0/Temp", "gw/0/Flow"])],
)
def test_init_names_the_groups_if_it_sees_a_clash(field, names):
    sample = records([message("oven", 1), message("chiller", 2, field=field)])
    source = recognise(Source(topic="plant"), [sample])
    assert [name for name, _, _ in listed(decoder(source, Wanted())(sample))] == names
