"""What an edit would cost, found by making it on a copy of each partition's last checkpoint."""

import hashlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

import cramjam
import msgspec
import numpy as np

from monitors.arrays import Bools
from monitors.detector.durations import seconds
from streams.checkpoint import table
from streams.config.kafka import KafkaSettings
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.control.commands import Configure
from streams.errors import UserError
from streams.formats.columns import Readings, Records
from streams.formats.messages import Source, decoder
from streams.kafka import clients, own_topics, sampling, topics
from streams.pipeline import editing, reconfigure
from streams.pipeline.batch import Tally
from streams.pipeline.costs import Cost, Effect, totals
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.routing import reading_keys
from streams.pipeline.state import snapshot
from streams.pipeline.status.unmet_gates import unmet_gates
from streams.views.wording import say

#: Messages of a topic that show which streams an edited source no longer gives.
_SAMPLE = 2000


def costs_of(
    kafka: KafkaSettings, last: Configure, rules: Rules, unreadable: Collection[tuple[str, int]] = ()
) -> list[Cost]:
    """Of putting `rules` in force after `last`. `unreadable` partitions are let be. This blocks."""
    old = last.rules
    feared = list(_feared(old, rules))
    limits = [(each.limits.expire_after, each.limits.name_bytes) for each in (old, rules)]
    known = {monitor.name: monitor for monitor in old.monitors}
    rewired = [(known[m.name], m) for m in rules.monitors if _needs(known.get(m.name, m)) != _needs(m)]
    if not (feared or rewired) and old.sources == rules.sources and limits[0] == limits[1]:
        return []
    existing = clients.cluster(clients.admin(kafka)).topics
    if kafka.changelog not in existing:
        return []
    sizes = topics.sizes_read(kafka, old, existing)
    unread = {name for topic in sizes for name in _no_longer_given(kafka, topic, old, rules)}
    sample = _latest(kafka, sizes, rules) if rewired else []
    lacks = {now.name: next(_lacks(was, now, sample), None) for was, now in rewired}
    found: list[Cost] = []
    for key in ((topic, number) for topic, size in sizes.items() for number in range(size)):
        changelog_size = len(existing[kafka.changelog].partitions)
        if key in unreadable or not (stored := last_checkpoint(kafka, key, changelog_size)):
            found += [cost for cost in feared if cost.is_loss]
            continue
        pipeline, _ = stored
        dropped = key[0] != kafka.repartition and not rules.source_of(key[0])
        found += _cut_off(pipeline, rules, None if dropped else unread)
        found += editing.edit(pipeline, rules, {}).costs
        for name, runner in pipeline.runners.items():
            if len(runner.bank) and (lack := lacks.get(name)):
                cost = Cost.of(runner, "unwatched", np.arange(len(runner.bank)), 0)
                found.append(cost._replace(why=f", as {lack}"))
    return totals(found)


def code_of(kafka: KafkaSettings, last: Configure, rules: Rules) -> str:
    """What confirms this edit of the config that is now in force, and no other."""
    edit = (kafka.app_id, kafka.keep_incidents, last.number, last.rules.fingerprint, rules.fingerprint)
    return hashlib.sha256(msgspec.json.encode(edit)).hexdigest()[:8]


def insist(
    kafka: KafkaSettings,
    last: Configure,
    rules: Rules,
    confirmed: str | None,
    unreadable: Collection[tuple[str, int]] = (),
) -> None:
    """Refuse an edit that would lose something, unless it is `confirmed`. This blocks."""
    if confirmed == (code := code_of(kafka, last, rules)):
        return
    losses = [str(cost) for cost in costs_of(kafka, last, rules, unreadable) if cost.is_loss]
    if losses := [*losses, *filter(None, [own_topics.shortening(kafka)])]:
        stale = f" The code {confirmed} is for another edit." if confirmed else ""
        raise UserError(
            f"this config would replace that of the app {kafka.app_id!r}, and is refused: "
            f"{'; '.join(losses)}. To try it apart, give it another kafka.app_id. "
            f"If you mean the loss, add --confirm {code}.{stale}"
        )


def last_checkpoint(
    kafka: KafkaSettings, key: tuple[str, int], changelog_size: int
) -> tuple[Pipeline, int] | None:
    """A partition's state, and the offset that it stands at. None if it is damaged."""
    stored = table.find(kafka, *key, changelog_size)
    if not (stored and stored.manifest and stored.pages):
        return Pipeline(Rules(), key[0], Tally()), 0
    with suppress(ValueError, KeyError, msgspec.DecodeError, cramjam.DecompressionError):
        return snapshot.restore(stored.pages, key[0], Tally(), stored.manifest.format), stored.manifest.offset
    return None


def _feared(old: Rules, new: Rules) -> Iterator[Cost]:
    """The monitors that the edit may cost anything, whatever streams they have."""
    before, after = (Pipeline(rules, "", Tally()).runners for rules in (old, new))
    for name, runner in before.items():
        if not reconfigure.watches_all_of(after.get(name), runner):
            yield Cost(name, "unwatched", 0, 0, ())
        elif not reconfigure.costs_nothing(runner, after[name]):
            yield Cost(name, "restarted", 0, 0, ())


def _no_longer_given(kafka: KafkaSettings, topic: str, old: Rules, new: Rules) -> set[bytes]:
    """The streams of a topic's latest messages that the `new` rules would not find in them."""
    was, now = old.source_of(topic), new.source_of(topic)
    if was is None or was == now:
        return set()
    sample = sampling.sample(kafka, topic, _SAMPLE)
    before = _streams(_read(sample, was.with_registry_of(now), old))
    return before - _streams(_read(sample, now, new)) if now else before


def _needs(monitor: Monitor) -> tuple[object, ...]:
    return monitor.looked_up, monitor.gates


def _latest(kafka: KafkaSettings, read: Iterable[str], rules: Rules) -> list[Readings]:
    sources = {topic: source for topic in read if (source := rules.source_of(topic))}
    return [
        readings
        for topic, source in sources.items()
        for readings in _read(sampling.sample(kafka, topic, _SAMPLE), source, rules)
    ]


def _lacks(was: Monitor, now: Monitor, sample: list[Readings]) -> Iterator[str]:
    """What an edited monitor newly needs, and the latest messages do not have as a field or as a stream."""
    streams = _streams(sample)
    for name in sorted(set(now.looked_up) - set(was.looked_up)):
        is_field = not all(readings.context[name].absent.all() for readings in sample)
        if not (is_field or any(stream.endswith(name.encode()) for stream in streams)):
            yield f"no recent message has {name!r}"
    yield from map(say, unmet_gates([gate for gate in now.gates if gate not in was.gates], sample))


def _read(sample: list[Records], source: Source, rules: Rules) -> list[Readings]:
    return list(map(decoder(source, rules.wanted), sample))


def _streams(sample: list[Readings]) -> set[bytes]:
    return {stream for readings in sample for stream in readings.streams.listed()}


def _cut_off(pipeline: Pipeline, rules: Rules, unread: Collection[bytes] | None) -> list[Cost]:
    """What the sources and limits cost. The `unread` streams, or all if that is None, are taken out."""
    costs, kept = [], {}
    why: Effect = "dropped" if unread is None else "unread"
    was, now = (seconds(each.limits.expire_after) for each in (pipeline.rules, rules))
    for name, runner in pipeline.runners.items():
        rows, alarmed = np.arange(len(runner.bank)), runner.bank.view.in_alarm
        names = pipeline.names.texts(reading_keys(runner, rows))
        lost = [unread is None or each in unread or len(each) > rules.limits.name_bytes for each in names]
        cut = np.array(lost, np.bool_)
        expired = (reconfigure.experience(runner) > 0) & (runner.bank.baseline.learn > 0) & (now < was)
        effects: dict[Effect, Bools] = {why: cut, "expired": expired & ~cut}
        for effect, some in effects.items():
            if some.any():
                costs.append(Cost.of(runner, effect, rows[some], int(alarmed[some & cut].sum())))
                kept[name] = rows[~cut]
    if kept:
        pipeline.keep_only(kept)
    return costs
