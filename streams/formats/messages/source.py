"""One `[[source]]` table of the config: a topic, and how to read its messages."""

from collections.abc import Sequence
from difflib import get_close_matches
from string import Formatter
from typing import Literal
from urllib.parse import urlsplit

import msgspec

from streams.formats.asset_names import Mark
from streams.formats.times import zone

FORMATS = (
    "json",
    "influx",
    "telegraf",
    "kepware",
    "opcua",
    "senml",
    "umh",
    "connect",
    "debezium",
    "avro",
    "bridge",
)

#: Settings that mean nothing for these formats, whose specifications fix them.
_FIXED = {
    "items": ("influx", "telegraf", "opcua", "senml"),
    "value": ("opcua", "senml"),
    "registry": ("influx",),
    "snapshots": tuple(name for name in FORMATS if name != "debezium"),
}


class Source(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A setting left out takes its format's default. A path names a field, with dots for nesting.

    This is stored in Kafka, so it names where a secret is and never holds one.
    """

    #: Names or globs.
    topic: str | tuple[str, ...]
    format: str = "json"
    #: A template over paths, `{key}`, `{key.PATH}`, `{topic}`, `{headers.NAME}` and `{field}`.
    stream: str | None = None
    #: The path of the one value; or, for a wide message, a list of paths, `*` or `PATH.*`.
    value: str | tuple[str, ...] | None = None
    time: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    timezone: str = "UTC"
    #: The path of an array of readings, or `PATH.*` for an object with one member a reading.
    items: str | None = None
    quality: str | None = None
    #: The values of `quality` that are good.
    good: tuple[str | int | bool, ...] = ()
    #: A glob. Records with other keys are no part of this source.
    keys: str | None = None
    #: Whether to chart the old rows that a Debezium snapshot replays.
    snapshots: bool = False
    #: The URL of a Confluent schema registry.
    registry: str | None = None
    registry_username: str | None = None
    registry_password_env: str | None = None
    registry_password_file: str | None = None
    registry_ca_file: str | None = None
    repartition: bool = False
    drop_duplicates: bool = False
    #: A template, as `stream` is, for a stream's asset. By default that is its name up to the last `/`.
    asset: str | None = None
    #: What else ends an asset's name, such as ".". With one, a `/` in a unit of measure ends none.
    asset_mark: Mark | None = None

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            nearest = get_close_matches(self.format.lower(), FORMATS, 1)
            advice = f"did you mean {nearest[0]!r}?" if nearest else f"use one of {', '.join(FORMATS)}"
            raise ValueError(f"unknown format {self.format!r}; {advice}")
        for name in ("topic", "stream", "asset", "value", "time", "items", "quality", "keys"):
            setting = getattr(self, name)
            if setting in ("", ()) or (isinstance(setting, tuple) and "" in setting):
                raise ValueError(f"`{name}` is empty")
        for name, formats in _FIXED.items():
            if getattr(self, name) and self.format in formats:
                raise ValueError(f"`{name}` does not apply to the format {self.format!r}")
        if self.good and not self.quality and self.format not in ("kepware", "bridge"):
            raise ValueError("`good` needs `quality`, the field that holds those values")
        zone(self.timezone)
        template(self.stream or "")
        template(self.asset or "", "asset")
        self._check_paths()
        self._check_registry()

    def with_registry_of(self, own: "Source | None") -> "Source":
        """Where a registry is decides no signal, and a stored address that has gone would block the log."""
        if not (own and own.registry and self.registry):
            return self
        keys = (key for key in self.__struct_fields__ if key.startswith("registry"))
        return msgspec.structs.replace(self, **{key: getattr(own, key) for key in keys})

    def _check_paths(self) -> None:
        listed = self.value if isinstance(self.value, tuple) else ()
        for path in (self.time, self.quality, *listed):
            if path and ("*" in path or path.startswith(("{", "$."))):
                raise ValueError(f"{path!r} is not a path; write one field, such as 'data.ts'")
        for path in (None if isinstance(self.value, tuple) else self.value, self.items):
            if path and ("*" in f".{path}".removesuffix(".*") or path.startswith(("{", "$."))):
                raise ValueError(f"{path!r} is not a path; write 'data.temp', or 'data.*' for all under it")

    def _check_registry(self) -> None:
        passwords = [self.registry_password_env, self.registry_password_file]
        if self.registry is None:
            if self.format == "avro" or any([self.registry_username, self.registry_ca_file, *passwords]):
                raise ValueError("`registry`, the URL of the schema registry, is missing")
        elif "@" in self.registry:
            raise ValueError("`registry` holds a login; use `registry_username` and `registry_password_env`")
        elif (url := urlsplit(self.registry)).scheme not in ("http", "https") or not url.hostname:
            raise ValueError(f"`registry` must be an http or https URL, not {self.registry!r}")
        elif sum(map(bool, passwords)) != bool(self.registry_username):
            raise ValueError(
                "`registry_username` goes with one of `registry_password_env` and `registry_password_file`"
            )


def repeat_readings(sources: Sequence[Source]) -> bool:
    """Whether exact repeats are dropped where these meet. OPC UA's key frames send every field again."""
    return any(each.drop_duplicates for each in sources) or {each.format for each in sources} == {"opcua"}


def template(text: str, key: str = "stream") -> list[tuple[str, str | None]]:
    """The pieces of a stream template: literal text, and the path in the braces that follow it, if any."""
    try:
        parsed = list(Formatter().parse(text))
    except ValueError:
        raise ValueError(f"`{key}` has an unmatched brace: {text!r}; a literal one is doubled") from None
    pieces = []
    for literal, path, rest, conversion in parsed:
        if path == "" or conversion:
            raise ValueError(f"each pair of braces in `{key}` must hold a path: {text!r}")
        pieces.append((literal, f"{path}:{rest}" if rest else path))
    return pieces
