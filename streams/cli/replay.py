"""`shiftwatch replay`: a file's readings onto a topic."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
import typer
from confluent_kafka import KafkaError, Producer

from monitors.arrays import NO_TIME, Ints
from monitors.detector.durations import seconds, spell
from monitors.words import is_word, word_of
from streams.cli.file_options import with_file_options
from streams.cli.output import say
from streams.cli.progress import progress_bar
from streams.config.kafka import KafkaSettings
from streams.config.load import load
from streams.config.settings import Config, Rules
from streams.errors import UserError
from streams.formats.columns import FULL_NAME, WORD, Readings, Wanted
from streams.formats.files import FileOptions
from streams.kafka import clients
from streams.offline.inputs import Dataset, Lookahead, file_dataset
from streams.wording import Progress

#: Seconds that the broker may refuse or ignore a message before the replay gives up.
_DELIVERY_SECONDS = 60
_LONG_WAIT = 30
_LATEST = 9 * 10**18
_OWN_FIELDS = frozenset(("sensor", "value", "ts"))


class DueMessage(NamedTuple):
    #: When it is due, in nanoseconds on the file's own clock.
    time: int
    key: bytes | None
    value: bytes


class _Stretch(NamedTuple):
    """So many messages, and the share of the input that is sent once they are."""

    messages: Iterable[DueMessage]
    size: int
    done: float | None


@with_file_options
def replay(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files of readings, or - for stdin.")],
    topic: Annotated[str, typer.Option(help="The topic to write to.")],
    brokers: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Brokers that need no login.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A config: how to connect, and what the monitors need.")
    ] = None,
    speed: Annotated[str, typer.Option(metavar="N|max", help="A multiple of the file's own pace.")] = "1",
    interval: Annotated[str, typer.Option(help="The time between rows that have none.")] = "1s",
    from_now: Annotated[
        bool, typer.Option("--from-now", help="Move the times so that the first is now.")
    ] = False,
    raw: Annotated[bool, typer.Option("--raw", help="Send each line as it is, without a key.")] = False,
    *,
    file_options: FileOptions,
) -> None:
    """Produce files to a topic as {"sensor", "value", "ts"}, keyed by stream, with the other columns."""
    if raw and from_now:
        raise UserError("--from-now changes the messages, and --raw sends them as they are; drop one")
    factor, clock = _factor(speed), ReplayClock(_nanoseconds(interval), from_now)
    settings = settings_of(brokers, config)
    datasets = [file_dataset(path) for path in files]
    if raw:
        source = Rules(settings.source).source_of(topic)
        stretches = _lines(files, replace(file_options, source=source), clock)
    else:
        wanted = settings.rules.wanted if settings.monitor else Wanted(states=True)
        stretches = _readings(datasets, file_options, replace(wanted, everything=True), clock)
    with progress_bar() as bar:
        count = _send(_producer(settings.kafka, topic), topic, paced(_followed(stretches, bar), factor))
    say(f"sent {count:,} messages to {topic}")


def _factor(speed: str) -> float:
    try:
        factor = math.inf if speed == "max" else float(speed.removesuffix("x"))
    except ValueError:
        factor = math.nan
    if not factor >= 1e-6:
        raise UserError(f"--speed {speed!r} is neither a number above 0 nor max")
    return factor


def _nanoseconds(interval: str) -> int:
    try:
        return round(min(seconds(interval) * 1e9, _LATEST))
    except ValueError as error:
        raise UserError(f"--interval {error}") from None


def settings_of(brokers: str | None, config: Path | None) -> Config:
    if config is not None and brokers is None:
        return load(config)
    if config is not None or brokers is None:
        raise UserError("say where Kafka is, with one of --brokers HOST:PORT and --config FILE")
    try:
        return Config(kafka=KafkaSettings(brokers=brokers))
    except ValueError as error:
        raise UserError(f"--brokers: {error}") from None


class ReplayClock:
    """Gives times to the rows that have none, and can move the others so that they start now."""

    def __init__(self, interval: int, from_now: bool) -> None:
        self._interval = interval
        self._shift: int | None = None if from_now else 0
        self._last: int | None = None

    def times(self, own: Ints, rows: Ints) -> Ints:
        """A row without a time takes its neighbour's. Where all lack one, they go on at the interval."""
        now = time.time_ns() // 10**6 * 10**6
        known = own != NO_TIME
        if known.any():
            if self._shift is None:
                self._shift = now - int(own[known][0])
            nearest = np.maximum.accumulate(np.where(known, np.arange(len(own)), known.argmax()))
            start, steps, step = self._shift, own[nearest], 1
        else:
            start = now if self._last is None else self._last + self._interval
            steps, step = rows - rows[0], self._interval
        if start + int(steps.max()) * step > _LATEST:
            raise UserError("the times run past the year 2255; shorten --interval, or drop --from-now")
        self._last = start + int(steps[-1]) * step
        return np.asarray(start + steps * step)


def _readings(
    datasets: list[Dataset], options: FileOptions, wanted: Wanted, clock: ReplayClock
) -> Iterator[_Stretch]:
    told: set[str] = set()
    for path, readings in Lookahead(datasets, options, wanted, say):
        for name in _OWN_FIELDS.intersection(readings.context) - told:
            say(f"{path}: the column {name!r} is not sent, since each message has its own; rename it")
            told.add(name)
        if len(readings):
            messages = _encoded(readings, clock.times(readings.times, readings.records))
            yield _Stretch(messages, len(readings), readings.done)


def _encoded(readings: Readings, times: Ints) -> Iterator[DueMessage]:
    moments, which = np.unique(times, return_inverse=True)
    texts = np.datetime_as_string(moments.view("M8[ns]"), "ns" if (moments % 10**6).any() else "ms", "UTC")
    stamps = list(zip(moments.tolist(), texts.tolist(), strict=True))
    text, encode = readings.streams.data.tobytes(), msgspec.json.encode
    columns = readings.streams.start, readings.streams.end, readings.values, which
    labels = {
        name: cells for name, cells in readings.context.items() if name not in (WORD, FULL_NAME, *_OWN_FIELDS)
    }
    words = readings.context.get(WORD)
    for place, (start, end, value, at) in enumerate(
        zip(*(column.tolist() for column in columns), strict=True)
    ):
        key, (moment, stamp) = text[start:end], stamps[at]
        if is_word(value):
            value = words[place] if words else _spelled(value, key)
        beside = {name: cells[place] for name, cells in labels.items() if cells[place] is not None}
        yield DueMessage(moment, key, encode({"sensor": key.decode(), "value": value, "ts": stamp} | beside))


def _spelled(code: float, stream: bytes) -> str:
    if (word := word_of(code)).endswith("..."):
        raise UserError(f"the words of {stream.decode()!r} cannot be kept in this format; pass --raw")
    return word


def _lines(files: list[str], options: FileOptions, clock: ReplayClock) -> Iterator[_Stretch]:
    # Imported here, as `read` does, so that `shiftwatch --help` does not load Arrow.
    from streams.formats.files.reader import read_messages

    for before, path in enumerate(files):
        for lines, own, done in read_messages(path, options, say):
            moments = enumerate(clock.times(own, np.arange(len(own))).tolist())
            messages = [DueMessage(moment, None, lines[at] or b"") for at, moment in moments]
            yield _Stretch(messages, len(own), done and (before + done) / len(files))


def _followed(stretches: Iterable[_Stretch], progress: Progress) -> Iterator[DueMessage]:
    """The bar moves within a stretch too, since at its own pace that may take days."""
    start = 0.0
    for messages, size, end in stretches:
        for at, message in enumerate(messages):
            if not at % (size // 100 + 1):
                progress("sending", end and start + (end - start) * at / size)
            yield message
        start = end or start


def paced(messages: Iterable[DueMessage], factor: float) -> Iterator[DueMessage]:
    """Hold each message until it is due. One whose time steps back is overdue, and goes at once."""
    began, first, last = 0.0, None, None
    for message in messages:
        if first is None:
            began, first = time.monotonic(), message.time
        if message.time != last:
            _wait(began + (message.time - first) / 1e9 / factor)
        last = message.time
        yield message


def _wait(until: float) -> None:
    if (wait := until - time.monotonic()) > _LONG_WAIT:
        say(f"the next message is due in {spell(wait)} (--speed goes faster)")
    while (wait := until - time.monotonic()) > 0:
        time.sleep(min(wait, _LONG_WAIT))


def _producer(kafka: KafkaSettings, topic: str) -> Producer:
    producer = clients.producer(kafka, **{"message.timeout.ms": _DELIVERY_SECONDS * 1000})
    for _ in range(4):  # a broker that makes topics on demand takes a moment over it
        with clients.explained(f"find the topic {topic!r}"):
            if producer.list_topics(topic, clients.PATIENCE).topics[topic].partitions:
                return producer
        time.sleep(0.5)
    raise clients.missing_topic(topic, producer.list_topics(timeout=clients.PATIENCE).topics)


def _send(producer: Producer, topic: str, messages: Iterable[DueMessage]) -> int:
    def failed(error: KafkaError | None, _: object) -> None:
        if error:
            raise UserError(f"cannot write to {topic!r}: {error.str()}")

    count = 0
    with clients.explained(f"write to {topic!r}"):
        for count, (_, key, value) in enumerate(messages, 1):  # noqa: B007
            while True:
                try:
                    # Lines without a key all go to one partition, which keeps their order.
                    producer.produce(topic, value, key, partition=-1 if key else 0, on_delivery=failed)
                    break
                except BufferError:
                    producer.poll(0.05)
            producer.poll(0)
        producer.flush()
    return count
