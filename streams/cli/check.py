"""`shiftwatch check`: is the config sound, and what does it promise?"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
import typer

from monitors.arrays import NO_TIME
from streams.cli.edit_costs import EditCosts, edit_costs, in_force
from streams.cli.outlook import outlooks
from streams.cli.output import Json, printable
from streams.cli.progress import progress_bar
from streams.config.load import load_for_worker
from streams.config.settings import Config, Rules
from streams.errors import UserError
from streams.formats.columns import Readings
from streams.formats.messages import decoder
from streams.kafka import clients, sampling, topics
from streams.pipeline.designs import shared_blueprint
from streams.pipeline.pipeline import screen
from streams.pipeline.stages.vectors import split
from streams.pipeline.state.namesakes import Namesakes
from streams.pipeline.state.stream_index import matcher
from streams.pipeline.status.unmet_gates import unmet_gates
from streams.signals import timestamp
from streams.views.promise import promise
from streams.views.wording import say, sentences

_SHOWN = 20


def check(
    config: Annotated[Path, typer.Argument(help="The config file.")],
    sample: Annotated[
        int,
        typer.Option(
            min=0,
            max=100_000,
            help="Show how this many messages are read, and forecast for the topics' streams.",
        ),
    ] = 0,
    offline: Annotated[bool, typer.Option("--offline", help="Do not compare it with the live app.")] = False,
    json: Json = False,
) -> None:
    """Validate a config, and print what each monitor promises and what the edit would cost the live app."""
    settings, rules = load_for_worker(config)
    for source in rules.sources:
        decoder(source, rules.wanted)  # a registry's extra or password may be missing
    decoded: list[Readings] = []
    messages = list(_sampled(settings, rules, sample, decoded)) if sample else []
    for monitor in rules.monitors:
        for finding in unmet_gates(monitor.gates, decoded):
            typer.echo(printable(f"{monitor.name}: its `when` does not hold: {say(finding)}"), err=True)
    with progress_bar() as bar:
        forecasts = outlooks(settings.kafka, rules, bar) if messages else {}
    promises = [promise(monitor, rules, forecasts.get(monitor.name)) for monitor in rules.monitors]
    for line in _misfits(rules, [reading for message in messages for reading in message["readings"]]):
        typer.echo(printable(line), err=True)
    if settings.budget and not rules.sharing:
        typer.echo("no monitor shares [budget], which is for auto monitors that state no budget", err=True)
    costs = None if offline else _costs(settings, rules)
    if json:
        print(msgspec.json.encode({"monitors": promises, "messages": messages, "edit": costs}).decode())
        return
    for each in promises:
        print(printable(each.monitor), *each.lines, sep="\n  ")
    if rules.sharing and not sample:
        print("the forecast grows with the number of streams; --sample 1 counts those of the topics")
    if sample and not messages:
        print("the source topics hold no messages")
    for message in messages:
        print(printable("{topic}[{partition}] offset {offset}: {text}".format(**message)))
        for reading in message["readings"][:_SHOWN]:
            takers = ", ".join(reading["monitors"]) or "no monitor"
            print(printable(f"  {reading['stream']} = {reading['value']!r} at {reading['time']} -> {takers}"))
        if len(message["readings"]) > _SHOWN:
            print(f"  and {len(message['readings']) - _SHOWN:,} more")
        for reject in message["rejects"][:_SHOWN]:
            print(printable(f"  not read ({reject['reason']}): {reject['detail']}"))
    for line in costs.lines if costs else ():
        print(printable(line))


def _misfits(rules: Rules, readings: list[dict[str, Any]]) -> Iterator[str]:
    """A warning for each monitor whose calibration has none of the sampled streams."""
    for monitor in (each for each in rules.monitors if not (each.fields or each.baseline_per)):
        blueprint = shared_blueprint(monitor, rules)
        seen = [each["stream"] for each in readings if monitor.name in each["monitors"]]
        if seen and blueprint.calibrated and not blueprint.calibrated.streams.keys() & seen:
            yield from (f"{monitor.name}: {line}" for line in sentences(blueprint.misfit(seen[0])))


def _costs(settings: Config, rules: Rules) -> EditCosts | None:
    try:
        last = in_force(settings.kafka)
    except UserError as error:
        typer.echo(f"it was not compared with a live app: {error}", err=True)
        return None
    return edit_costs(settings.kafka, last, rules) if last else None


def _sampled(settings: Config, rules: Rules, count: int, decoded: list[Readings]) -> Iterator[dict[str, Any]]:
    """Each message as it is read. Their readings are added to `decoded`."""
    existing = clients.cluster(clients.admin(settings.kafka)).topics
    for topic in topics.sources(settings.kafka, rules, existing):
        source = rules.source_of(topic)
        assert source is not None
        decode = decoder(source, rules.wanted)
        for partition, records in sampling.by_partition(settings.kafka, topic, count).items():
            readings = Namesakes().apart(decode(records), rules.limits.streams_per_partition)
            decoded.append(readings)
            good, rejects = screen(readings, rules.limits.name_bytes)
            refused: dict[int, list[dict[str, str]]] = defaultdict(list)
            for reject in readings.rejects + rejects:
                refused[reject.record].append({"reason": reject.reason, "detail": reject.detail})
            ends = np.searchsorted(readings.records[good], np.arange(len(records) + 1))
            for index, offset in enumerate(records.offsets.tolist()):
                found = good[ends[index] : ends[index + 1]].tolist()
                yield {
                    "topic": topic,
                    "partition": partition,
                    "offset": offset,
                    "text": (records.values[index] or b"")[:200].decode(errors="backslashreplace"),
                    "readings": [
                        _reading(rules, readings.streams[i] or b"", readings.values[i], readings.times[i])
                        for i in found
                    ],
                    "rejects": refused[index],
                }


def _reading(rules: Rules, stream: bytes, value: float, time: int) -> dict[str, Any]:
    takers = []
    for monitor in rules.monitors:
        owner, part = split(stream, monitor.fields) if monitor.fields else (stream, 0)
        if part >= 0 and matcher(monitor.streams)(owner.decode()):
            takers.append(monitor.name)
    when = timestamp(None if time == NO_TIME else int(time))
    return {"stream": stream.decode(), "value": float(value), "time": when, "monitors": takers}
