"""`shiftwatch signals`: the signal topic, for a person."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, Message

from streams.cli.output import Json, show_signals
from streams.config.load import load
from streams.kafka import clients, reading
from streams.pipeline.roster import matcher
from streams.signals import Signal

#: Repeats come within a checkpoint or two of the original, so this many ids are plenty to remember.
_REMEMBERED = 500_000


def signals(
    config: Annotated[Path, typer.Argument(help="The workers' config file.")],
    streams: Annotated[str, typer.Option(help="Only streams that match this glob.")] = "*",
    new: Annotated[bool, typer.Option("--new", help="Leave out what is already on the topic.")] = False,
    follow: Annotated[bool, typer.Option(help="Wait for more at the end of the topic.")] = True,
    json: Json = False,
) -> None:
    """Print the signals on the topic, each once, and then new ones as they come."""
    kafka = load(config).kafka
    partitions, matches = clients.partitions(kafka, kafka.signals), matcher(streams)
    starts = dict.fromkeys(partitions, OFFSET_END if new else OFFSET_BEGINNING)

    def messages() -> Iterator[Message]:
        if not new:
            for message in reading.merged(kafka, kafka.signals, partitions):
                starts[message.partition() or 0] = (message.offset() or 0) + 1
                yield message
        if follow:
            yield from reading.follow(kafka, kafka.signals, starts)

    with clients.explained(f"read {kafka.signals}"):
        for signal in _once(messages()):
            if matches(signal.stream):
                show_signals([signal], json)


def _once(messages: Iterable[Message]) -> Iterator[Signal]:
    recent: set[str] = set()
    older: set[str] = set()
    for message in messages:
        try:
            signal = msgspec.json.decode(message.value() or b"", type=Signal)
        except msgspec.DecodeError as error:
            typer.echo(
                f"offset {message.offset()} of partition {message.partition()} is no signal: {error}",
                err=True,
            )
            continue
        if signal.id not in recent and signal.id not in older:
            if len(recent) == _REMEMBERED:
                older, recent = recent, set()
            recent.add(signal.id)
            yield signal
