"""`shiftwatch bridge`: MQTT into a Kafka topic."""

import hashlib
import os
import re
import signal
import ssl
from pathlib import Path
from threading import Event
from typing import Annotated
from urllib.parse import unquote, urlsplit

import typer

from streams.cli.output import say
from streams.cli.replay import settings_of
from streams.config.settings import Config, Rules, topics_of
from streams.errors import UserError
from streams.kafka.topics import is_pattern
from streams.secrets import secret

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILTER = re.compile(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)")


def bridge(
    url: Annotated[str, typer.Argument(help="mqtt://HOST:PORT, or mqtts:// for TLS. USER@HOST logs in.")],
    filters: Annotated[
        list[str], typer.Argument(metavar="FILTER...", help="MQTT topics, such as 'plant/#'.")
    ],
    config: Annotated[
        Path | None, typer.Option(help="A config whose [kafka] table says how to connect.")
    ] = None,
    brokers: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Brokers that need no login.")
    ] = None,
    topic: Annotated[
        str | None, typer.Option(help="The Kafka topic.  [default: that of the config's source, or mqtt]")
    ] = None,
    name_by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD", help="A JSON field that tells machines on one topic apart. Repeatable."
        ),
    ] = None,
    password_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="The user's password.  [default: $MQTT_PASSWORD]")
    ] = None,
    ca_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="The authority to trust.  [default: the system's]")
    ] = None,
    cert_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="The bridge's own certificate.")
    ] = None,
    key_file: Annotated[str | None, typer.Option(metavar="FILE", help="Its private key.")] = None,
) -> None:
    """Copy plain and Sparkplug B messages from MQTT into a Kafka topic."""
    try:
        from streams.bridge.outbox import Outbox
        from streams.bridge.relay import MqttBroker, Relay
    except ImportError:
        raise UserError("the bridge takes an extra: pip install 'shiftwatch[mqtt]'") from None
    if wrong := [each for each in filters if not each or not _FILTER.fullmatch(each)]:
        raise UserError(
            f"{wrong[0]!r} is not an MQTT filter; + stands for one whole level, and # for the rest"
        )
    host, port, user, is_secure = _address(url)
    if not is_secure and (ca_file or cert_file or key_file):
        raise UserError("certificates go with TLS; write mqtts://")
    password = secret("--password-file", None, password_file) or os.environ.get("MQTT_PASSWORD")
    broker = MqttBroker(host, port, user, password, _tls(ca_file, cert_file, key_file) if is_secure else None)
    settings = settings_of(brokers, config)
    topic = topic or _topic_of(settings)
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise UserError(f"--topic {topic!r} may hold only letters, digits, '.', '_' and '-'")
    if (source := Rules(settings.source).source_of(topic)) and source.format != "bridge":
        say(f'give the source of {topic!r} format = "bridge", or it reads past each reading\'s quality')
    has_sparkplug = any(re.match(r"(\$share/[^/]+/)?(#|\+|spBv1\.0)", each) for each in filters)
    outbox = Outbox(settings.kafka, topic, keeps_births=has_sparkplug)
    # The same command resumes the same session, and another bridge gets its own.
    digest = hashlib.sha256(repr((topic, sorted(filters))).encode()).hexdigest()[:8]
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    Relay(broker, filters, f"{settings.kafka.app_id}-{digest}", outbox, say, name_by or []).run(stop)


def _address(url: str) -> tuple[str, int, str | None, bool]:
    """The host, the port, the user, and whether to use TLS."""
    try:
        parts = urlsplit(url)
        if parts.password is not None:
            raise UserError(
                "the URL holds a password, which others can see; use $MQTT_PASSWORD or --password-file"
            )
        if parts.scheme in _PORTS and parts.hostname and parts.path in ("", "/"):
            user = parts.username and unquote(parts.username)
            return parts.hostname, parts.port or _PORTS[parts.scheme], user, parts.scheme == "mqtts"
    except ValueError:
        pass
    raise UserError("the broker must be written mqtt://HOST:PORT or mqtts://HOST:PORT")


def _tls(ca_file: str | None, cert_file: str | None, key_file: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file or key_file:
            context.load_cert_chain(cert_file or "", key_file)
    except OSError as error:
        raise UserError(f"--ca-file, --cert-file or --key-file cannot be used: {error}") from None
    return context


def _topic_of(settings: Config) -> str:
    """That of the config's source for the bridge, or of its only source if that reads JSON."""
    fitting = [each for each in settings.source if each.format == "bridge"]
    fitting = fitting or [
        each for each in settings.source if each.format == "json" and len(settings.source) == 1
    ]
    return next((name for each in fitting for name in topics_of(each) if not is_pattern(name)), "mqtt")
