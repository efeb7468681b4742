"""The whole config, and the part of it that decides the signals."""

import hashlib
from fnmatch import fnmatchcase
from typing import Annotated

import msgspec
from msgspec import Meta, field
from msgspec.structs import replace

from monitors.detector.blueprints import finds_states
from monitors.detector.durations import seconds
from monitors.detector.table import Table, with_defaults
from streams.config.kafka import KafkaSettings
from streams.config.monitor import Monitor
from streams.formats.asset_names import Mark
from streams.formats.columns import Wanted
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.messages.source import Source, template
from streams.secrets import secret


class Web(Table, frozen=True):
    """The page, the API and the metrics."""

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 9464
    #: The URL at which other workers reach this one, if its host and port do not say.
    advertise: str | None = None
    #: The URL at which people open the page, for the links in alerts. By default, this worker's own.
    public_url: Annotated[str, Meta(pattern=r"^https?://[^\s/?#@<>|][^\s?#@<>|]*\Z")] | None = None
    token_env: str | None = None
    token_file: str | None = None
    #: The most streams of one monitor that get Prometheus series of their own.
    stream_series: Annotated[int, Meta(ge=0, le=10_000)] = 100
    #: How long an alarm stays in the metrics after it has cleared, so that a short one is seen.
    alarm_hold: str = "10m"

    def __post_init__(self) -> None:
        seconds(self.alarm_hold)

    @property
    def token(self) -> str | None:
        return secret("web", self.token_env, self.token_file)


class Limits(Table, frozen=True):
    """Bounds on the state."""

    #: For each monitor.
    streams_per_partition: Annotated[int, Meta(ge=1)] = 250_000
    #: For all partitions together. By default, what fits in the worker's container or machine.
    memory_mb: Annotated[int, Meta(ge=1)] | None = None
    name_bytes: Annotated[int, Meta(ge=1, le=MAX_NAME_BYTES)] = 256
    expire_after: str = "30d"

    def __post_init__(self) -> None:
        seconds(self.expire_after)


class Budget(Table, frozen=True):
    """One false incident in this time, from all the `auto` monitors that state no budget."""

    false_alarm_every: str

    def __post_init__(self) -> None:
        seconds(self.false_alarm_every)


class Rules(Table, frozen=True):
    """Everything that decides which signals a log gives. It is stored with the state, and has no secrets."""

    sources: tuple[Source, ...] = ()
    monitors: tuple[Monitor, ...] = ()
    limits: Limits = Limits()
    #: The text of each file that a monitor names.
    files: dict[str, str] = field(default_factory=dict)
    #: The monitors whose `false_alarm_every` is that of `[budget]`, and how many partitions they share it on.
    sharing: tuple[str, ...] = ()
    partitions: int = 1
    #: As a source's `asset_mark`, for readings that come from none.
    file_mark: Mark | None = None

    @property
    def asset_mark(self) -> Mark | None:
        return next((s.asset_mark for s in self.sources if s.asset_mark is not None), self.file_mark)

    @property
    def fingerprint(self) -> str:
        """That of the file, on however many partitions."""
        stated = msgspec.json.encode(with_defaults(self.on(1)), order="deterministic")
        return hashlib.sha256(stated).hexdigest()[:12]

    @property
    def wanted(self) -> Wanted:
        context = dict.fromkeys(name for monitor in self.monitors for name in monitor.context)
        context |= {path: None for s in self.sources for _, path in template(s.asset or "") if path}
        components = dict.fromkeys(name for monitor in self.monitors for name in monitor.fields)
        joined = dict.fromkeys(name for monitor in self.monitors for name in monitor.joined)
        worded = tuple(start + name for name in joined for start in ("", "*/", "*.", "*:"))
        pinned = (monitor.streams for monitor in self.monitors if monitor.kind == "state")
        worded += tuple(
            glob for streams in pinned for glob in ((streams,) if isinstance(streams, str) else streams)
        )
        picked = (monitor.streams for monitor in self.monitors)
        return Wanted(
            tuple(context),
            tuple(components),
            any(map(finds_states, self.monitors)),
            worded,
            tuple(glob for each in picked for glob in ((each,) if isinstance(each, str) else each)),
            any(monitor.subgroup_by or monitor.params.get("n", 1) != 1 for monitor in self.monitors),
        )

    @property
    def topics(self) -> tuple[str, ...]:
        """The names and patterns of all its sources."""
        return tuple(topic for source in self.sources for topic in topics_of(source))

    def on(self, partitions: int) -> "Rules":
        """These rules, for so many logs that are charted apart."""
        return replace(self, partitions=partitions) if self.sharing else self

    def source_of(self, topic: str) -> Source | None:
        """The first source that names `topic` or has a pattern for it."""
        return next((s for s in self.sources if any(fnmatchcase(topic, p) for p in topics_of(s))), None)


def topics_of(source: Source) -> tuple[str, ...]:
    """The names and patterns that a source lists."""
    return (source.topic,) if isinstance(source.topic, str) else source.topic


class Config(Table, frozen=True):
    """A config file."""

    kafka: KafkaSettings = KafkaSettings()
    web: Web = Web()
    limits: Limits = Limits()
    budget: Budget | None = None
    source: tuple[Source, ...] = ()
    monitor: tuple[Monitor, ...] = ()

    def __post_init__(self) -> None:
        names = [monitor.name for monitor in self.monitor]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two monitors are named {repeated.pop()!r}; each needs its own name")
        if len({source.asset_mark for source in self.source} - {None}) > 1:
            raise ValueError("an asset may span sources, so all that have an asset_mark need the same one")
        for topic in (topic for source in self.source for topic in topics_of(source)):
            if topic in self.kafka.own_topics:
                raise ValueError(f"source topic {topic!r} is one that shiftwatch itself writes")
        for monitor in filter(self._shares_budget, self.monitor):
            if monitor.kind == "count" or monitor.out_of:
                raise ValueError(
                    f"monitor {monitor.name!r} charts counts, which cannot share [budget]; "
                    "give it its own false_alarm_every and across"
                )
            if monitor.across > 1:
                raise ValueError(
                    f"monitor {monitor.name!r} shares [budget], which counts the streams itself; "
                    "drop across, or give the monitor its own false_alarm_every"
                )

    @property
    def rules(self) -> Rules:
        """The part that decides the signals, without the files that it names."""
        sharing = tuple(monitor.name for monitor in self.monitor if self._shares_budget(monitor))
        every = self.budget.false_alarm_every if self.budget else None
        monitors = (replace(m, false_alarm_every=every) if m.name in sharing else m for m in self.monitor)
        return Rules(self.source, tuple(monitors), self.limits, sharing=sharing)

    def _shares_budget(self, monitor: Monitor) -> bool:
        return (
            bool(self.budget) and monitor.chart == "auto" and not (monitor.false_alarm_every or monitor.arl)
        )
