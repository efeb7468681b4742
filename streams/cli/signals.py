"""`shiftwatch signals`: the signal topic, for a person."""

from datetime import datetime
from typing import Annotated

import typer
from confluent_kafka import OFFSET_END

from streams.cli.output import ConfigFile, Json, say, show_signals
from streams.config.load import load
from streams.errors import UserError
from streams.kafka import clients, reading
from streams.kafka.signal_topic import SignalReader
from streams.pipeline.state.stream_index import matcher
from streams.signals import Signal
from streams.since import SINCE_HELP, moment_of


def signals(
    config: ConfigFile,
    streams: Annotated[str, typer.Option(help="Only streams that match this glob.")] = "*",
    new: Annotated[bool, typer.Option("--new", help="Leave out what is already on the topic.")] = False,
    since: Annotated[str | None, typer.Option(metavar="WHEN", help=SINCE_HELP)] = None,
    follow: Annotated[bool, typer.Option(help="Wait for more at the end of the topic.")] = True,
    json: Json = False,
) -> None:
    """Print the signals on the topic, each once, and then new ones as they come."""
    if new and since is not None:
        raise UserError("--new leaves out the past, and --since asks for some of it; drop one")
    start = 0 if since is None else moment_of(since)
    kafka, matches = load(config).kafka, matcher(streams)
    starts = dict.fromkeys(clients.partitions(kafka, kafka.signals), OFFSET_END)
    reader, earlier = SignalReader(say), 0

    with clients.explained(f"read {kafka.signals}"):
        if not new:
            spans = reading.spans_since(kafka, kafka.signals, start)
            starts = {number: span.start for number, span in spans.items()}
            for message in reading.merged_between(kafka, kafka.signals, spans):
                starts[message.partition() or 0] = (message.offset() or 0) + 1
                if (signal := reader.take(message)) and matches(signal.stream):
                    if since is not None and _is_before(signal, start):
                        earlier += 1
                    else:
                        show_signals([signal], json)
        if earlier:
            say(f"--since goes by the readings' own times; signals about older ones left out: {earlier:,}")
        for message in reading.follow(kafka, kafka.signals, starts) if follow else ():
            if (signal := reader.take(message)) and matches(signal.stream):
                show_signals([signal], json)


def _is_before(signal: Signal, time: int) -> bool:
    """Whether a reading before `time` caused it. A silence or a relearn is news when it is written."""
    by_reading = signal.kind != "stale" and signal.reason not in ("relearned", "new_normal", "expired")
    if not (by_reading and signal.time):
        return False
    return datetime.fromisoformat(signal.time).timestamp() * 1e9 < time
