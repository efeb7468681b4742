"""Reading the signal topic, which may hold a signal more than once."""

from collections.abc import Callable
from contextlib import closing
from datetime import datetime

import msgspec
from confluent_kafka import OFFSET_END, Message

from streams.config.kafka import KafkaSettings
from streams.kafka import clients
from streams.kafka.tail import Tail, offsets_at
from streams.signals import Signal

#: Repeats come within a checkpoint or two of the original, so this many ids are plenty to remember.
_REMEMBERED = 500_000


def signal_in(message: Message, complain: Callable[[str], object]) -> Signal | None:
    """None for a record that is no signal, which `complain` is told of."""
    try:
        signal = msgspec.json.decode(message.value() or b"", type=Signal)
        if signal.kind == "alarm" and not signal.side:
            raise ValueError("an alarm has a side")
        for time in (signal.time, signal.began):
            datetime.fromisoformat(time or "1970-01-01")
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        complain(
            f"offset {message.offset()} of {message.topic()}[{message.partition()}] is no signal: {error}"
        )
        return None
    return signal


def latest(kafka: KafkaSettings, count: int) -> list[Signal]:
    """About the last so many, as they were written. This blocks."""
    numbers = clients.partitions(kafka, kafka.signals)
    with clients.borrowed(kafka) as consumer:
        ends = offsets_at(consumer, [(kafka.signals, number) for number in numbers], OFFSET_END)
    share = -(-count // len(numbers))
    with closing(
        Tail(kafka, kafka.signals, {n: max(end - share, 0) for (_, n), end in ends.items()})
    ) as tail:
        messages = [message for some in tail.to_end() for message in some]
    messages.sort(key=lambda message: message.timestamp()[1])
    return [signal for message in messages if (signal := signal_in(message, lambda line: None))]


class SignalReader:
    """`complain` is told of each record that is no signal."""

    def __init__(self, complain: Callable[[str], object]) -> None:
        self._complain = complain
        self._recent: set[str] = set()
        self._older: set[str] = set()

    def take(self, message: Message) -> Signal | None:
        """The signal in a record, unless it is a repeat."""
        if (signal := signal_in(message, self._complain)) is None:
            return None
        if signal.id in self._recent or signal.id in self._older:
            return None
        if len(self._recent) == _REMEMBERED:
            self._older, self._recent = self._recent, set()
        self._recent.add(signal.id)
        return signal
