"""What an edit to the config would have changed, found by charting the topics' history under it.

The live app may have learned its baselines from readings that are gone, or been relearned or paused. So the
config in force is replayed too, and only what the two replays disagree on is put down to the edit.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Literal, NamedTuple

from streams.config.kafka import KafkaSettings
from streams.config.resolved import ResolvedMonitors
from streams.config.settings import Rules
from streams.formats.columns import Records
from streams.history.past import merged
from streams.incidents.grouper import group
from streams.incidents.record import Incident
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline
from streams.signals import Signal

#: Streams learn from the records of up to so many nanoseconds before the period.
LEAD = 30 * 86400 * 10**9

Outcome = Literal["kept", "removed", "added", "unknown"]


class Replay(NamedTuple):
    pipeline: Pipeline
    incidents: list[Incident]


class Difference(NamedTuple):
    """`raised` is the live app's incident, and `previewed` those of the edit that are the same fault."""

    outcome: Outcome
    raised: Incident | None
    previewed: list[Incident]


def replay(
    kafka: KafkaSettings,
    own: Rules,
    rules: Rules,
    settled: ResolvedMonitors,
    ends: dict[tuple[str, int], range],
    tell: Callable[[float], None],
) -> Replay:
    """Chart some records as one log, under `rules`. `own` is the config that the command was given.

    `tell` is given the share that has been read. This blocks.
    """
    pipeline, total = Pipeline(rules, "", Tally(), settled), sum(map(len, ends.values()))

    def count(records: Records, batch: Batch) -> None:
        pipeline.tally.messages += len(records)
        tell(pipeline.tally.messages / total)
        pipeline.tally.rejected.update(reject.reason for reject in batch.readings.rejects)

    signals: list[Signal] = []
    for batch in merged(kafka, rules, own, ends, pipeline.assets, count):
        signals += pipeline.feed(batch)[0]
    return Replay(pipeline, group(signals + pipeline.finish(), rules))


def compare(raised: list[Incident], before: list[Incident], after: list[Incident]) -> list[Difference]:
    """`before` and `after` are the replays of the config in force and of the edit."""
    in_raised, in_before, in_after = (_matcher(each) for each in (raised, before, after))
    found = []
    for incident in raised:
        if previewed := in_after(incident):
            found.append(Difference("kept", incident, previewed))
        else:
            found.append(Difference("removed" if in_before(incident) else "unknown", incident, []))
    found += [Difference("added", None, [each]) for each in after if not (in_raised(each) or in_before(each))]
    return sorted(found, key=lambda each: (each.raised or each.previewed[0]).alarms[0].raised)


def _matcher(incidents: list[Incident]) -> Callable[[Incident], list[Incident]]:
    """Two incidents are the same fault if a stream is in alarm in both at one time, counting from onsets."""
    by_stream: dict[str, list[Incident]] = defaultdict(list)
    for incident in incidents:
        for mover in incident.streams:
            by_stream[mover.stream].append(incident)

    def matches(one: Incident) -> list[Incident]:
        near = {other.id: other for mover in one.streams for other in by_stream.get(mover.stream, ())}
        return [other for other in near.values() if _overlap(one, other)]

    return matches


def _overlap(one: Incident, other: Incident) -> bool:
    return any(
        a.stream == b.stream and a.onset <= b.cleared and b.onset <= a.cleared
        for a in one.alarms
        for b in other.alarms
    )
