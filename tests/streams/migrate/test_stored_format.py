"""What each format version stored must open whole, for ever. Never write a golden file again: add one."""

import gzip
import json
from types import SimpleNamespace

import cramjam
import msgspec
import numpy as np
import pytest

from streams.checkpoint import stored, table
from streams.config.resolved import Route
from streams.control import commands
from streams.formats.columns import Wanted
from streams.incidents import record
from streams.incidents.audit import ByDay
from streams.kafka import reading
from streams.kafka.pages import prefix_of
from streams.migrate.version import FORMAT, decode_stored
from streams.pipeline.batch import Tally
from streams.pipeline.state import snapshot
from streams.repartition import packing
from streams.traces import encoding, plot_topic
from streams.worker.processor import Processor
from tests.streams.migrate.golden.write import END, FOLDER, KAFKA, LATER_ACTIONS, STORED_AT, log, parcels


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


@every_version
def test_stored_state_goes_on_to_the_same_signals(version, monkeypatch):
    found = recovered(golden(version)["changelog"], monkeypatch)
    processor = Processor(
        ("t", 0), snapshot.restore(found.pages, "t", Tally(), version), found.manifest, KAFKA, 7
    )
    signals = processor.process(log(STORED_AT, END)).signals
    expected = [json.loads(signal) for signal in golden(version)["signals"]]
    assert [signal.id for signal in signals] == [signal["id"] for signal in expected]
    for signal, then in zip(signals, expected, strict=True):
        now = flat(json.loads(signal.encode()))
        assert {field: now[field] for field in flat(then)} == pytest.approx(flat(then))
    assert {signal.monitor for signal in signals} == processor.pipeline.runners.keys()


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
            (to, r.streams[0], r.values.tolist(), r.times.tolist(), r.context)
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
    found = recovered(stored_then["changelog"], monkeypatch)
    processor = Processor(
        ("t", 0), snapshot.restore(found.pages, "t", Tally(), version), found.manifest, KAFKA, 7
    )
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
