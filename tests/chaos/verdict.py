"""What the topics hold after a run, beside one calm pass over the same logs."""

import json
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import NamedTuple

import msgspec
import numpy as np

from monitors.bank.schema import places_of
from streams.checkpoint import stored, table
from streams.checkpoint.stored import Manifest
from streams.config.load import load
from streams.control.command_log import CommandLog
from streams.kafka.batches import Chunk
from streams.kafka.sampling import records_of
from streams.migrate.version import FORMAT
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state import snapshot
from streams.repartition import packing
from streams.signals import Signal
from streams.worker.processor import Processor
from tests.chaos.people import IncidentVerdict, judge_incidents
from tests.chaos.traffic import JOINED_TAGS


@dataclass
class Verdict:
    signals: int = 0
    repeats: int = 0
    streams: int = 0
    commands: int = 0
    kinds: Counter = field(default_factory=Counter)
    monitors: Counter = field(default_factory=Counter)
    #: Signals: missing from the topic, there without cause, and there with other bytes.
    lost: int = 0
    invented: int = 0
    altered: int = 0
    #: Streams whose final state differs; keyless readings and commands not taken exactly once.
    wrong_states: int = 0
    misforwarded: int = 0
    disobeyed: int = 0
    incidents: IncidentVerdict = field(default_factory=IncidentVerdict)

    @property
    def exact(self):
        wrong = (self.lost, self.invented, self.altered, self.wrong_states, self.misforwarded, self.disobeyed)
        return not any(wrong) and self.incidents.exact


def stored_state(cluster, kafka, topic, partition):
    """A partition's manifest and pipeline, as the changelog has them."""
    for number in cluster.partitions(kafka.changelog):
        found = table.recover({}, kafka, topic, partition, table.Place(number))
        if found.manifest:
            return found.manifest, snapshot.restore(found.pages, topic, Tally(), found.manifest.format)
    raise AssertionError(f"{topic}[{partition}] has no state")


class Upgrade(NamedTuple):
    """What an earlier release left: each partition's manifest and migrated pipeline, and its signals."""

    states: dict
    signals: dict

    @classmethod
    def of(cls, app, topic):
        cluster, kafka = app.cluster, load(app.config).kafka
        keys = [(name, number) for name in (topic, kafka.repartition) for number in cluster.partitions(name)]
        states = {key: stored_state(cluster, kafka, *key) for key in keys}
        assert all(manifest.closed and manifest.format < FORMAT for manifest, _ in states.values())
        return cls(
            states, {json.loads(each.value())["id"]: each.value() for each in cluster.read(kafka.signals)}
        )


def states(pipeline, without=()):
    """Each stream's cells by monitor and name, and what each monitor's join remembers and holds."""
    found = {}
    for name, runner in pipeline.runners.items():
        for row, stream in enumerate(runner.stream_index.streams(np.arange(len(runner.bank)))):
            saved = runner.bank.save(np.array([row]))
            for block in saved.blocks.keys() & without:
                saved.rows[:, places_of(saved.blocks)[block]] = 0
            found[name, stream] = b"".join(part.tobytes() for part in saved[1:])
        for purpose, register in runner.registers.items():
            found[name, purpose] = register.cells[: len(register)].tobytes()
        if runner.join and len(runner.join.held):
            found[name, "held"] = runner.join.held.readings.values.tobytes()
    return found


def _alike(one, other):
    """Releases' special functions differ in their last bits, which a CUSUM keeps until it returns to 0."""
    if one is None or other is None or len(one) != len(other):
        return False
    return np.allclose(np.frombuffer(one), np.frombuffer(other), rtol=0, atol=1e-11, equal_nan=True)


def _fields(signal, without):
    return {key: value for key, value in json.loads(signal).items() if key not in without}.items()


def _differences(one, other, runner):
    """Each cell that differs, with its block if it is a stream's."""
    if one is None or other is None or len(one) != len(other):
        return "it is missing, or of another size"
    one, other = np.frombuffer(one), np.frombuffer(other)
    blocks = [name for name, width in runner.bank.blocks.items() for _ in range(width)]
    cells = np.flatnonzero((one != other) & ~(np.isnan(one) & np.isnan(other)))[:4].tolist()
    return [(cell, *blocks[cell : cell + 1], float(one[cell]), float(other[cell])) for cell in cells]


def judge(app, topic, said=(), without=(), since=None):
    """Compare a drained app with a calm pass, which is told only where each command took effect.

    `said` is what people said of incidents. With `since`, an `Upgrade`, the calm pass goes on from the
    migrated state. With `without`, it also covers what an earlier release charted: those blocks of a row and
    fields of a signal, which that release lacked or worded otherwise, are then not compared.
    """
    cluster, kafka, verdict = app.cluster, load(app.config).kafka, Verdict()
    log = CommandLog(kafka)
    log.refresh()
    first = log.commands[0]
    # Workers that start together may each log the first config.
    later = {command.id: command for command in dropwhile(lambda c: c.action == first.action, log.commands)}
    verdict.commands, applied = len(later), {}
    for message in cluster.read(kafka.changelog):
        if message.key().startswith(b"command:"):
            applied.setdefault(message.key(), set()).add(int(message.value()))
    calm, logs = [], {name: cluster.read(name) for name in (topic, kafka.repartition)}
    for name, messages in logs.items():
        for partition in cluster.partitions(name):
            manifest, final = stored_state(cluster, kafka, name, partition)
            prefix = stored.command_key(name, partition, "")
            places = {
                key.removeprefix(prefix).decode(): at for key, at in applied.items() if key.startswith(prefix)
            }
            stops = sorted(((min(at), each) for each, at in places.items()), key=lambda stop: stop[0])
            once = all(len(at) == 1 for at in places.values())
            verdict.disobeyed += not once or [each for _, each in stops if each in later] != list(later)
            pipeline = Pipeline(first.action.rules, name, Tally(), first.action.resolved)
            start, pipeline = since.states[name, partition] if since else (Manifest(offset=0), pipeline)
            done = {each.id for each in log.commands} - {each.id for each in log.after(start.applied)}
            stops = [(at, each) for at, each in stops if at >= start.offset and each not in done]
            processor = Processor((name, partition), pipeline, start, kafka, 1)
            own = [message for message in messages if message.partition() == partition]
            offsets = [message.offset() for message in own]
            for end, command in [*stops, (manifest.offset, "")]:
                some = own[bisect_left(offsets, processor.progress.offset) : bisect_left(offsets, end)]
                calm += processor.process(Chunk(records_of(name, some), end, [])).signals
                calm += processor.apply([later[command]] if command in later else []).signals
                if command.startswith(stored.LAPSE):
                    processor.advance(lapsed=int(command.removeprefix(stored.LAPSE)))
                    processor.end_pauses()
            expected, got = states(pipeline, without), states(final, without)
            verdict.streams += len(expected)
            wrong = [key for key in expected.keys() | got.keys() if expected.get(key) != got.get(key)]
            wrong = [key for key in wrong if not (without and _alike(expected.get(key), got.get(key)))]
            verdict.wrong_states += len(wrong)
            for key in wrong[:5]:
                where = _differences(expected.get(key), got.get(key), pipeline.runners.get(key[0]))
                print(f"{name}[{partition}] has another state for {key}: {where}")
    verdict.misforwarded = _misforwarded(logs[topic], logs[kafka.repartition], log.in_force)

    sent = [(json.loads(message.value())["id"], message.value()) for message in cluster.read(kafka.signals)]
    earlier = since.signals if since else {}
    calm = [msgspec.json.decode(value, type=Signal) for value in earlier.values()] + calm
    wanted = {signal.id: signal.encode() for signal in calm} | earlier
    names = {name for name, _ in sent}
    verdict.signals, verdict.repeats = len(wanted), len(sent) - len(names)
    verdict.kinds = Counter(signal.reason or signal.kind for signal in calm)
    verdict.monitors = Counter(signal.monitor for signal in calm)
    verdict.lost, verdict.invented = len(wanted.keys() - names), len(names - wanted.keys())
    verdict.altered = sum(
        not (without and _fields(value, without) <= _fields(wanted[name], without))
        for name, value in sent
        if wanted.get(name, value) != value
    )
    verdict.incidents = judge_incidents(app, calm, log, said, log.in_force.rules)
    return verdict


def _misforwarded(source, parcels, config):
    """Keyless readings go by stream, and each join's tags by asset: all exactly once, guests apart."""
    balance, taken = Counter(), {}
    joins = {}
    for name in JOINED_TAGS.keys() & config.resolved.keys():
        route = config.resolved[name].route
        joins[route] = joins.get(route, ()) + JOINED_TAGS[name]
    for message in source:
        if message.key() != b"junk":
            body = json.loads(message.value())
            for each in body if isinstance(body, list) else [body]:
                routes = [route for route, tags in joins.items() if each["sensor"].endswith(tags)]
                for route in routes + [None] * (message.key() is None):
                    balance[route, message.partition(), message.offset(), each["value"]] += 1
    for message in parcels:
        (batch,) = packing.unwrap(
            message.value(), taken.setdefault(message.partition(), {}), config.rules.wanted
        )
        route = batch.forwarded.route if batch.forwarded.route in joins else None
        own = batch if batch.guests is None else batch.take(np.flatnonzero(~batch.guests))
        if route and route.peers:  # which also brings any other stream, as it may be a sibling
            names = (own.readings.streams[at].decode() for at in range(len(own.readings)))
            own = own.take(np.flatnonzero([name.endswith(joins[route]) for name in names]))
        for offset, value in zip(own.readings.records.tolist(), own.readings.values.tolist(), strict=True):
            balance[route, batch.where(offset)["partition"], offset, value] -= 1
    return sum(map(abs, balance.values()))
