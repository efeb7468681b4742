"""`shiftwatch init`: a config to start from, for a topic that already has messages."""

import secrets
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import msgspec
import tomlkit
import typer
from msgspec.structs import replace
from tomlkit.items import Table

from streams.cli.census import FIRST_SAMPLE, assets_of, listing, take_census
from streams.cli.output import Json, printable
from streams.cli.progress import progress_bar
from streams.cli.survey import TopicSurvey, survey
from streams.config.kafka import KafkaSettings
from streams.config.load import load
from streams.config.settings import Config, Rules
from streams.errors import UserError
from streams.formats.asset_names import asset_in, mark_of
from streams.formats.messages import Source
from streams.formats.messages.recognise import recognise
from streams.kafka import sampling
from streams.pipeline.peer_groups import alike

_REMARKS = {
    "app_id": "names this app's group and topics, which hold all that it learns",
    "stream": "a template over the message's fields and {key}",
    "value": "the number to chart; a list gives a stream for each",
    "time": "without this, the record's own timestamp",
    "items": "the array that holds the readings",
    "quality": "readings that are not good are counted, not charted",
    "good": "the values of that field that are good",
    "asset_mark": "a stream's asset is its name up to the last of these, outside any unit",
    "repartition": "a stream was seen on several partitions, which would split its chart",
}
_MONITOR = """
[budget]
false_alarm_every = "30d"  # one false incident in this time, however many streams there are

[[monitor]]
name = "all"
streams = "*"  # a glob; add a [[monitor]] for streams that need another budget or chart
"""
_EXPLAINED = 'explained_by = "*"  # the tags of an asset are judged together\n'
_PEERS = '# peers = "*"  # if the assets are machines of one type: what moves them all is then no fault\n'


def init(
    topic: Annotated[str, typer.Argument(help="The topic to sample.")],
    brokers: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Brokers that need no login. [default: localhost:9092]"),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A config whose [kafka] table says how to connect.")
    ] = None,
    registry: Annotated[
        str | None, typer.Option(metavar="URL", help="The schema registry, for Avro.")
    ] = None,
    sample: Annotated[
        int | None,
        typer.Option(
            min=1, max=1_000_000, help="Recent messages to read. [default: enough for every stream]"
        ),
    ] = None,
    output: Annotated[Path, typer.Option(help="The config to write.")] = Path("shiftwatch.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    json: Json = False,
) -> None:
    """Sample a topic, recognise its format, list its streams and write a config."""
    if output.exists() and not force:
        raise UserError(f"{output} exists; give --force to replace it, or another --output")
    kafka, base = _connection(topic, brokers, config, registry)
    with suppress(UserError):  # the file that is replaced may be all that names a live app
        if output.exists() and (replaced := load(output.resolve())).monitor:
            kafka = replace(kafka, app_id=replaced.kafka.app_id, signal_topic=replaced.kafka.signal_topic)
    with progress_bar() as bar:
        latest = partial(sampling.sample, kafka, topic, progress=bar)
        records = latest(sample or FIRST_SAMPLE)
        source = recognise(base, records)
        if sample:
            found = survey(source, records, states=True)._replace(whole_topic=sum(map(len, records)) < sample)
        else:
            records, found = take_census(source, records, FIRST_SAMPLE, latest)
    if not found.streams:
        reason, (_, example) = next(iter(found.rejects.items()))
        raise UserError(
            f"{topic!r} looks like {source.format}, but gave no reading ({reason}: {printable(example)})"
        )
    source = replace(source, repartition=any(stream.partitions > 1 for stream in found.streams))
    source = with_asset_mark(source, [stream.name for stream in found.streams])
    assets = assets_of(source, records, found)
    _write(output, "\n".join(config_lines(kafka, source, found, assets)))
    if json:
        streams = [stream._asdict() for stream in found.streams]
        rejects = {reason: count for reason, (count, _) in found.rejects.items()}
        result = {"config": str(output), "source": source, "streams": streams, "rejects": rejects}
        print(msgspec.json.encode(result).decode())
    else:
        print(
            f"{topic}: {source.format}, {len(found.streams):,} streams in {sum(map(len, records)):,} messages"
        )
        print(*listing(found, assets), sep="\n")
        if count := alike(assets):
            print(f"{count:,} assets have the same tags. If they are of one type, set `peers` in the file.")
        if found.running:
            print(printable(f"If machines stop, set `when` in the file to go by {found.running[0]!r}."))
        print(f"Wrote {output}. Next: shiftwatch check {output} --sample 5")


def with_asset_mark(source: Source, names: list[str]) -> Source:
    """The mark that these names show, if it gives them other assets than they would have without."""
    mark = mark_of(names) or "/"
    is_said = source.asset or source.asset_mark is not None
    matters = not is_said and any(asset_in(name, mark) != asset_in(name, None) for name in names)
    return replace(source, asset_mark=mark) if matters else source


def _connection(
    topic: str, brokers: str | None, config: Path | None, registry: str | None
) -> tuple[KafkaSettings, Source]:
    """How to reach Kafka, and a source with nothing but the topic, its assets and its registry."""
    known = load(config.resolve()) if config else Config()
    given = Rules(known.source).source_of(topic)
    kept = [name for name in Source.__struct_fields__ if "registry" in name or "asset" in name]
    login = {name: getattr(given, name) for name in kept if given}
    kafka = known.kafka
    if known.monitor or kafka.app_id == KafkaSettings().app_id:  # or running it would replace another app's
        kafka = replace(kafka, app_id=f"{kafka.app_id}-{secrets.token_hex(3)}", signal_topic=None)
    try:
        base = Source(topic=topic, **(login | {"registry": registry} if registry else login))
        return replace(kafka, brokers=brokers) if brokers else kafka, base
    except ValueError as error:
        raise UserError(str(error)) from None


def config_lines(
    kafka: KafkaSettings, source: Source, found: TopicSurvey, assets: dict[str, str]
) -> Iterator[str]:
    yield "# Written by `shiftwatch init`. With these settings, the sample gave:"
    yield from (f"#{line}" for line in listing(found, assets))
    ordinary = msgspec.to_builtins(KafkaSettings())
    changed = {key: value for key, value in msgspec.to_builtins(kafka).items() if value != ordinary.get(key)}
    topic = {"topic": source.topic, "format": source.format} | msgspec.to_builtins(source)
    tables = {"kafka": _table(changed | {"brokers": kafka.servers}), "source": [_table(topic)]}
    yield "\n" + tomlkit.dumps(tables).rstrip()
    yield (
        _MONITOR
        + _EXPLAINED * (len(set(assets.values())) < len(assets))
        + _PEERS * bool(alike(assets))
        + (_gate(*found.running) if found.running else "")
    )


def _gate(field: str, word: str) -> str:
    test = f"field = {tomlkit.item(field).as_string()}, equals = {tomlkit.item(word).as_string()}"
    return f"# when = {{ {test} }}  # watch a machine only while it runs\n"


def _table(keys: dict[str, Any]) -> Table:
    table = tomlkit.table()
    for key, value in keys.items():
        if value is not None:
            item = _table(value) if isinstance(value, dict) else tomlkit.item(value)
            table[key] = item.comment(_REMARKS[key]) if key in _REMARKS else item
    return table


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
