"""What each format version stored must open whole, for ever. Never write a golden file again: add one."""

import base64
import gzip
import json
from collections import Counter
from types import SimpleNamespace

import cramjam
import msgspec
import numpy as np
import pytest

from streams.checkpoint import stored, table
from streams.config.resolved import Route
from streams.control import commands
from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.incidents import record
from streams.incidents.audit import ByDay
from streams.kafka import reading
from streams.kafka.pages import prefix_of
from streams.migrate.version import FORMAT, decode_stored
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state import snapshot
from streams.repartition import packing
from streams.traces import encoding, plot_topic
from streams.worker.processor import Processor
from tests.streams.migrate.golden.write import END, FOLDER, KAFKA, LATER_ACTIONS, STORED_AT, log, parcels
from tests.support.feeding import rules


def golden(version):
    return msgspec.msgpack.decode(gzip.decompress((FOLDER / f"format-{version}.msgpack.gz").read_bytes()))


def recovered(changelog, monkeypatch):
    messages = [
        SimpleNamespace(key=lambda key=key: key, value=lambda value=value: value) for key, value in changelog
    ]
    monkeypatch.setattr(reading, "read", lambda *_: messages)
    return table.recover({}, KAFKA, "t", 0, table.Place(0))


def inflated(data):
    sections = []
    while data:
        end = 4 + int.from_bytes(data[:4], "little")
        sections, data = [*sections, bytes(cramjam.zstd.decompress(data[4:end]))], data[end:]
    return sections


def flat(value, path=""):
    """Each number and word of a signal, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: each for key, part in parts for name, each in flat(part, f"{path}.{key}").items()}


every_version = pytest.mark.parametrize("version", range(1, FORMAT + 1))


def restored(version, monkeypatch):
    found = recovered(golden(version)["changelog"], monkeypatch)
    pipeline = snapshot.restore(found.pages, "t", Tally(), version)
    return Processor(("t", 0), pipeline, found.manifest, KAFKA, 7)


def replaced(processor, version):
    """The monitors whose detector is no longer the one that stored them."""
    runners = processor.pipeline.runners
    return {name for name, runner in runners.items() if version < 4 and runner.bank.baseline.decider}


@every_version
def test_stored_state_goes_on_to_the_same_signals(version, monkeypatch):
    processor = restored(version, monkeypatch)
    others = replaced(processor, version)
    signals = [each for each in processor.process(log(STORED_AT, END)).signals if each.monitor not in others]
    expected = [each for each in map(json.loads, golden(version)["signals"]) if each["monitor"] not in others]
    if version == 1:  # a vector is now placed at its last component, and so after the others of its message
        signals.sort(key=lambda signal: signal.monitor)
        expected.sort(key=lambda signal: signal["monitor"])
    assert [signal.id for signal in signals] == [signal["id"] for signal in expected]
    for signal, then in zip(signals, expected, strict=True):
        now = flat(json.loads(signal.encode()))
        rounding = 1e-4 if (version, signal.monitor) == (1, "b2") else None  # its cycle now has 13 bits
        assert {field: now[field] for field in flat(then)} == pytest.approx(flat(then), abs=rounding)
    assert {signal.monitor for signal in signals} == processor.pipeline.runners.keys() - others


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_auto_keeps_its_baselines_and_clears_its_alarms_by_their_ids(version, monkeypatch):
    processor = restored(version, monkeypatch)
    runners = [processor.pipeline.runners[name] for name in replaced(processor, version)]
    were_open = {r.ledger.alarm_id(row) for r in runners for row in np.flatnonzero(r.bank.view.in_alarm)}
    signals = processor.process(log(STORED_AT, END)).signals
    cleared = Counter(signal.alarm for signal in signals)
    then = [json.loads(signal) for signal in golden(version)["signals"]]
    cleared_then = were_open & {signal.get("alarm") for signal in then}
    assert len(cleared_then) >= 2
    assert {cleared[alarm] for alarm in cleared_then} == {1}
    caught = {each.monitor for each in signals if (each.stream, each.kind) == ("b/x", "alarm")}
    assert caught >= {each["monitor"] for each in then if (each["stream"], each["kind"]) == ("b/x", "alarm")}


def test_this_release_writes_the_golden_bytes(monkeypatch):
    (_, full), _, (_, manifest) = golden(FORMAT)["changelog"]
    written = snapshot.Snapshots(snapshot.restore([full], "t", Tally())).take(full=True)[1]
    assert inflated(b"".join(written)) == inflated(full)
    assert msgspec.json.encode(decode_stored(manifest, stored.Manifest, "it")) == manifest


@every_version
def test_stored_commands_and_parcels_open_and_streams_keep_their_partitions(version):
    assembler = commands.Assembler()
    configure, relearn, pause, *later = (
        assembler.take(record, "it").action for record in golden(version)["control"]
    )
    assert (relearn, pause, configure.starts) == (
        commands.Relearn("a/*", "mv"),
        commands.Pause("b/*", 5),
        {"t": [3]},
    )

    assert later == (LATER_ACTIONS if version >= 3 else [])

    def contents(sent):
        return [
            (
                to,
                r.streams[0],
                r.values.tolist(),
                r.times.tolist(),
                {name: list(f) for name, f in r.context.items()},
            )
            for to, records in sorted(sent.items())
            for record in records
            for r in (batch.readings for batch in packing.unwrap(record, {}, configure.rules.wanted))
        ]

    assert contents(golden(version)["parcels"]) == contents(parcels(configure))


def test_a_forwarded_record_that_names_no_route_reaches_each_monitor_that_goes_by_stream_once():
    record, taken = next(iter(golden(1)["parcels"].values()))[0], {}
    routes = [Route(), Route("asset"), Route(components=("x", "y")), Route()]
    batches = packing.unwrap(record, taken, Wanted(), routes)
    assert [batch.forwarded.route for batch in batches] == [routes[0], routes[2]]
    assert len(batches[0].readings) == len(batches[1].readings) > 0
    assert [len(batch.readings) for batch in packing.unwrap(record, taken, Wanted(), routes)] == [0, 0]


@every_version
def test_the_audit_goes_on_from_what_was_stored(version, monkeypatch):
    pipeline = snapshot.restore(
        recovered(golden(version)["changelog"], monkeypatch).pages, "t", Tally(), version
    )
    for runner in pipeline.runners.values():
        assert runner.alarm_counts.raised == runner.bank.view.alarms.sum()
        assert runner.alarm_counts.budgeted == pytest.approx(runner.bank.view.budgeted.sum())
    assert sum(card.raised for card in pipeline.alarm_counts.values()) > 50


@pytest.mark.parametrize("version", range(3, FORMAT + 1))
def test_stored_incidents_and_plots_open_whole(version, monkeypatch):
    stored_then = golden(version)
    incident = record.decode(stored_then["incident"])
    assert json.loads(stored_then["incident"]).items() <= json.loads(incident.encode()).items()
    assert (incident.verdict, incident.notes[0].text) == ("planned", "seal replaced")
    kinds = (plot_topic.PlotPage, plot_topic.Onset, ByDay)
    page, onset, budget = map(plot_topic.unpacked, stored_then["plots"], kinds)
    assert np.frombuffer(onset.value, "<f8").tolist() == [4.2, 4.3]
    assert sum(budget["mv"].values()) > 10
    processor = restored(version, monkeypatch)
    processor.process(log(STORED_AT, END))
    encoding.restore(processor.pipeline.runners, [page])
    bank = processor.pipeline.runners["mv"].bank
    assert [bank.trace.read(row)[-1, 2] for row in range(3)] == bank.view.last.tolist()


def test_a_sleepers_late_checkpoint_does_not_displace_its_successors(monkeypatch):
    def checkpoint(epoch, number, offset):
        prefix, chain = prefix_of("t", 0), stored.Chain(epoch, epoch)
        manifest = stored.Manifest(offset=offset, first_page=number - 1, next_page=number)
        page = (stored.key_of(prefix, chain, stored.PAGE, number - 1), b"page of %d" % epoch)
        return [page, (stored.key_of(prefix, chain, stored.MANIFEST, number), msgspec.json.encode(manifest))]

    found = recovered(
        checkpoint(9, 4, 100) + checkpoint(10, 2, 300) + checkpoint(9, 5, 400) + checkpoint(10, 1, 100),
        monkeypatch,
    )
    assert (found.manifest.offset, list(found.pages), found.epoch) == (300, [b"page of 10"], 10)


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_config_is_the_users_file_without_its_version_lines(version):
    stored_rules = commands.Assembler().take(golden(version)["control"][0], "it").action.rules
    variant = '[[monitor]]\nname = "b2"\nfalse_alarm_every = "30d"\nstreams = "*/x"\nbaseline.learn = 100\n'
    assert rules(variant).monitors[0] in stored_rules.monitors
    with pytest.raises(UserError, match="no longer has a 'version'; delete that line"):
        rules(variant + "version = 1")


def test_a_config_is_stored_with_its_defaults():
    config = rules('[[monitor]]\nname = "m"\narl = 100')
    (record,) = commands.records_of(commands.Command("c", 0, commands.Configure(config, {}, {})))
    command = json.loads(bytes(cramjam.zstd.decompress(base64.b64decode(json.loads(record)["data"]))))
    sections = snapshot.Snapshots(Pipeline(config, "t", Tally())).take(full=True)[1]
    for holder in (command["action"], msgspec.msgpack.decode(inflated(sections[0])[0])):
        (monitor,) = holder["rules"]["monitors"]
        assert (monitor["chart"], monitor["baseline"]["confidence"]) == ("auto", True)
        assert holder["rules"]["limits"]["expire_after"] == "30d"
