"""Reading the signal topic, which may hold a signal more than once."""

from collections.abc import Callable

import msgspec
from confluent_kafka import Message

from streams.signals import Signal

#: Repeats come within a checkpoint or two of the original, so this many ids are plenty to remember.
_REMEMBERED = 500_000


class SignalReader:
    """`complain` is told of each record that is no signal."""

    def __init__(self, complain: Callable[[str], object]) -> None:
        self._complain = complain
        self._recent: set[str] = set()
        self._older: set[str] = set()

    def take(self, message: Message) -> Signal | None:
        """The signal in a record, unless it is a repeat."""
        try:
            signal = msgspec.json.decode(message.value() or b"", type=Signal)
        except (msgspec.DecodeError, UnicodeError) as error:
            self._complain(
                f"offset {message.offset()} of partition {message.partition()} is no signal: {error}"
            )
            return None
        if signal.id in self._recent or signal.id in self._older:
            return None
        if len(self._recent) == _REMEMBERED:
            self._older, self._recent = self._recent, set()
        self._recent.add(signal.id)
        return signal
