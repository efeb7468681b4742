"""Sparkplug B, with the outbox's Kafka left out."""

from collections import deque

import pytest

from streams.bridge import translation
from streams.bridge.sparkplug_schema import Payload
from streams.bridge.translation import Translation

#: As the classes of pysparkplug 0.6.1, which are made from Eclipse Tahu's schema, wrote it.
BIRTH = bytes.fromhex(
    "0880d0eab6b733120b0a0562645365712008580112110a05736d616c6c1001200150fbffffff0f12140a056c617267652004"
    "588080808080e0ffffff01120f0a0673696e676c65200965cdcccc3d120a0a046f70656e200b700112100a086669726d7761"
    "7265200c7a02763212220a036f6c64200a4a100a075175616c6974791205080318f40369000000000000f03f12200a047075"
    "6d70201392011512100a0372706d200a690000000000248c402201501800"
)


class Node:
    def __init__(self, births=None):
        self.births, self.receipts = births or {}, deque()
        self.written, self.said, self.commands = [], [], []
        self.bridge = Translation(self, self.said.append, lambda *command: self.commands.append(command))

    def write(self, readings, receipt):
        self.written += [(each.sensor, each.value, each.quality) for each in readings]

    def send(self, kind, seq, *metrics, packet=0):
        payload = Payload(timestamp=1_767_225_600_000, seq=seq, metrics=metrics).SerializeToString()
        self.bridge.take(f"spBv1.0/g/{kind}/n" + "/d" * kind.startswith("D"), payload, packet)

    def be_born(self, name="heat"):
        self.send("NBIRTH", 0, {"name": "bdSeq", "long_value": 4})
        self.send("DBIRTH", 1, {"name": name, "alias": 7, "datatype": 2, "int_value": 1})


def test_each_type_is_read_as_another_implementation_writes_it():
    node = Node()
    node.bridge.take("spBv1.0/g/NBIRTH/n", BIRTH, 0)
    assert node.written == [
        ("g/n/small", -5, "good"),
        ("g/n/large", -(2**40), "good"),
        ("g/n/single", 0.1, "good"),
        ("g/n/open", True, "good"),
        ("g/n/old", None, "stale"),
        ("g/n/pump/rpm", 900.5, "good"),
    ]


def test_an_alias_takes_its_name_and_its_sign_from_the_birth():
    node = Node()
    node.be_born()
    node.send("DDATA", 2, {"alias": 7, "int_value": 2**16 - 3})
    assert (node.written[-1], node.commands) == (("g/n/d/heat", -3, "good"), [])


@pytest.mark.parametrize("has_seen_a_birth", [False, True])
def test_data_wait_for_a_rebirth_if_a_birth_may_have_been_missed(has_seen_a_birth):
    node = Node()
    if has_seen_a_birth:
        node.be_born("other")
        node.written.clear()
    node.send("DDATA", 9, {"alias": 7, "int_value": 5})
    node.send("DDATA", 10, {"alias": 7, "int_value": 6})
    ((topic, command),) = node.commands
    (metric,) = Payload.FromString(command).metrics
    assert (topic, metric.name, metric.boolean_value) == ("spBv1.0/g/NCMD/n", "Node Control/Rebirth", True)
    node.be_born()
    assert node.written == [("g/n/d/heat", value, "good") for value in (5, 6, 1)]


def test_data_that_no_birth_explains_are_named_and_hold_up_nothing_for_ever(monkeypatch):
    node = Node()
    node.send("DDATA", 9, {"alias": 7, "int_value": 5}, packet=1)
    assert node.receipts[0].open
    monkeypatch.setattr(translation, "_WAIT_FOR_BIRTH", -1)
    node.bridge.expire()
    assert (node.receipts[0].open, node.bridge.bad, node.written) == (0, {"no_name": 1}, [])
    assert "'g/n/d'" in node.said[-1]


def test_a_nodes_death_is_passed_on_for_its_devices_unless_it_is_an_earlier_sessions():
    node = Node()
    node.be_born()
    node.send("NDEATH", None, {"name": "bdSeq", "long_value": 3})
    node.send("NDEATH", None, {"name": "bdSeq", "long_value": 4})
    assert node.written[1:] == [("g/n/d/heat", None, "dead")]
