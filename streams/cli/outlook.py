"""The false incidents to expect of the streams that the source topics hold, before any worker has run."""

import math
from functools import partial
from statistics import median

from monitors.detector.auto import AutoBlueprint
from monitors.findings import Finding
from streams.cli.census import FIRST_SAMPLE, assets_of, take_census
from streams.cli.survey import SampledStream
from streams.config.kafka import KafkaSettings
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.kafka import clients, sampling, topics
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.shares import Shares
from streams.pipeline.state.stream_index import matcher
from streams.wording import Progress, no_progress


def outlooks(kafka: KafkaSettings, rules: Rules, progress: Progress = no_progress) -> dict[str, Finding]:
    """For each `auto` monitor that learns, if a sample has streams of it. This blocks."""
    existing = clients.cluster(clients.admin(kafka)).topics
    sizes = {name: len(existing[name].partitions) for name in topics.sources(kafka, rules, existing)}
    streams: list[SampledStream] = []
    assets: dict[str, str] = {}
    filled = 0
    for topic in sizes:
        source, sample = rules.source_of(topic), partial(sampling.sample, kafka, topic, progress=progress)
        assert source is not None
        records, found = take_census(source, sample(FIRST_SAMPLE), FIRST_SAMPLE, sample)
        assets |= assets_of(source, records, found)
        streams += found.streams
        filled += len(records)
    own = existing.get(kafka.repartition)
    partitions = sum(sizes.values()) + (len(own.partitions) if own else max(sizes.values(), default=0))
    made = {
        each.name: outlook(each, rules.on(partitions), streams, assets, filled) for each in rules.monitors
    }
    return {name: finding for name, finding in made.items() if finding}


def outlook(
    monitor: Monitor, rules: Rules, sampled: list[SampledStream], assets: dict[str, str], filled: int
) -> Finding | None:
    """The streams are taken to be spread evenly over so many partitions that are `filled`."""
    matches = matcher(monitor.streams)
    streams = [stream for stream in sampled if matches(stream.name)]
    with blaming(monitor):
        blueprint = shared_blueprint(monitor, rules)
        if not (streams and isinstance(blueprint, AutoBlueprint) and monitor.baseline.mean is None):
            return None
        together = len({assets[stream.name] for stream in streams}) if monitor.drivers else len(streams)
        on_each = math.ceil(len(streams) / (1 if monitor.peers == "*" else min(filled, together)))
        intervals = [stream.interval for stream in streams if stream.interval]
        shares = Shares(rules, monitor)
        shares.enrol(None, [None] * on_each)
        return blueprint.outlook(
            len(streams),
            median(intervals) if intervals else None,
            in_an_asset=len(streams) / together,
            sharers=shares.among(on_each) if monitor.name in rules.sharing else 1,
        )
