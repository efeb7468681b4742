"""The `[kafka]` table."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from monitors.detector.durations import seconds
from monitors.detector.table import Table
from streams.secrets import secret

TopicName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,200}$")]

#: For each SASL mechanism: groups of keys, of which one each is needed, and the keys that are optional.
_LOGIN_KEYS: dict[str, tuple[list[tuple[str, ...]], tuple[str, ...]]] = {
    "PLAIN": ([("username",), ("password_env", "password_file")], ()),
    "OAUTHBEARER": (
        [("token_url",), ("client_id",), ("client_secret_env", "client_secret_file")],
        ("scope", "extensions"),
    ),
    "AWS_MSK_IAM": ([("region",)], ()),
}


class Tls(Table, frozen=True):
    """PEM files. With no `ca_file` the system's authorities are trusted."""

    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("mutual TLS needs both cert_file and key_file")


class Sasl(Table, frozen=True):
    """A login, and where its secret is."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    token_url: str | None = None
    client_id: str | None = None
    client_secret_env: str | None = None
    client_secret_file: str | None = None
    scope: str | None = None
    #: SASL extensions, such as Confluent Cloud's `logicalCluster`.
    extensions: dict[str, str] | None = None
    region: str | None = None

    def __post_init__(self) -> None:
        needed, optional = _LOGIN_KEYS.get(self.mechanism, _LOGIN_KEYS["PLAIN"])
        given = {key for key in self.__struct_fields__[1:] if getattr(self, key)}
        if strays := given.difference(optional, *needed):
            raise ValueError(f"{min(strays)} is not a key of the mechanism {self.mechanism}")
        for keys in needed:
            if len(given.intersection(keys)) != 1:
                raise ValueError(
                    f"give one of {' and '.join(keys)}" if keys[1:] else f"the key {keys[0]!r} is missing"
                )
        if self.token_url and not re.fullmatch(r"https?://[\w.:\[\]-]+(?:[/?][!-~]*)?", self.token_url):
            raise ValueError("token_url must be an http or https URL, with no login in it")

    @property
    def uses_tokens(self) -> bool:
        return self.username is None

    @property
    def password(self) -> str:
        return secret("kafka.sasl", self.password_env, self.password_file) or ""

    @property
    def client_secret(self) -> str:
        return secret("kafka.sasl", self.client_secret_env, self.client_secret_file) or ""


class KafkaSettings(Table, frozen=True):
    """Where the brokers are, and what this app is called there."""

    brokers: str | Annotated[tuple[str, ...], Meta(min_length=1)] = ("localhost:9092",)
    app_id: TopicName = "shiftwatch"
    signal_topic: TopicName | None = None
    start: Literal["earliest", "latest"] = "earliest"
    #: How long a dead worker keeps its partitions, in seconds. Brokers refuse less than 6 by default.
    session_timeout: Annotated[float, Meta(ge=1, le=300)] = 6.0
    #: Of the topics that the worker creates. By default, as many copies as a source has, and 3 if possible.
    replication_factor: Annotated[int, Meta(ge=1, le=32767)] | None = None
    #: How long incidents and their readings stay in Kafka.
    keep_incidents: str | None = None
    tls: Tls | None = None
    sasl: Sasl | None = None

    def __post_init__(self) -> None:
        for server in self.servers:
            found = re.fullmatch(r"(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})", server)
            if not found or not 0 < int(found[1]) < 65536:
                raise ValueError(f"broker {server.rpartition('@')[2]!r} must be written host:port")
        if seconds(self.incidents_kept) < 60:
            raise ValueError(f"keep_incidents must be a minute or more, not {self.keep_incidents}")
        if self.sasl and self.sasl.region and not self.tls:
            raise ValueError("AWS_MSK_IAM works only over TLS; add a [kafka.tls] table, which may be empty")

    @property
    def servers(self) -> list[str]:
        listed = self.brokers.split(",") if isinstance(self.brokers, str) else self.brokers
        return [server.strip() for server in listed]

    @property
    def protocol(self) -> str:
        return ("SASL_" if self.sasl else "") + ("SSL" if self.tls else "PLAINTEXT")

    @property
    def signals(self) -> str:
        return self.signal_topic or f"{self.app_id}-signals"

    @property
    def dead_letters(self) -> str:
        return f"{self.app_id}-dead-letters"

    @property
    def changelog(self) -> str:
        return f"{self.app_id}-state-changelog"

    @property
    def control(self) -> str:
        return f"{self.app_id}-control"

    @property
    def repartition(self) -> str:
        return f"{self.app_id}-repartition"

    @property
    def incidents(self) -> str:
        return f"{self.app_id}-incidents"

    @property
    def plots(self) -> str:
        return f"{self.app_id}-plots"

    @property
    def incidents_kept(self) -> str:
        return "90d" if self.keep_incidents is None else self.keep_incidents

    @property
    def own_topics(self) -> tuple[str, ...]:
        needed = (self.signals, self.dead_letters, self.changelog, self.control, self.repartition)
        return (*needed, self.incidents, self.plots)
