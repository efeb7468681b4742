"""The MQTT side: a session that outlasts the bridge, in which a message is acknowledged once Kafka has it."""

import select
import ssl
import time
from collections.abc import Callable
from threading import Event
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from streams.bridge.outbox import Outbox
from streams.bridge.translation import Translation
from streams.errors import UserError

_SESSION_SECONDS = 7 * 86_400
#: The most unacknowledged messages that MQTT allows. Only beyond them does the broker's queue fill.
_WINDOW = 65_535
_BURST = 500
#: Seconds: between two lines of counts, before Kafka's silence is told, and for Kafka to finish at a stop.
_REPORT_EVERY, _PATIENCE = 60.0, 10.0


class MqttBroker(NamedTuple):
    host: str
    port: int
    username: str | None
    password: str | None
    tls: ssl.SSLContext | None

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Relay:
    """All of it runs on one thread, so that the order of arrival is the order in Kafka."""

    def __init__(
        self,
        broker: MqttBroker,
        filters: list[str],
        client_id: str,
        outbox: Outbox,
        say: Callable[[str], None],
        name_by: list[str],
    ) -> None:
        self._broker, self._filters, self._outbox, self._say = broker, filters, outbox, say
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5, manual_ack=True
        )
        self._translation = Translation(outbox, say, client.publish, name_by)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        self._has_connected = self._is_stalled = False

    def run(self, stop: Event) -> None:
        next_check, next_report = 0.0, time.monotonic() + _REPORT_EVERY
        is_busy = False
        try:
            while not stop.is_set():
                if self._client.socket() is None and not self._connect():
                    stop.wait(1)
                is_busy = self._exchange(0 if is_busy else 0.002 if self._outbox.waiting else 0.2)
                self._acknowledge()
                if (now := time.monotonic()) > next_check:
                    next_check = now + 1
                    self._check()
                if now > next_report:
                    next_report = now + _REPORT_EVERY
                    self._report()
            deadline = time.monotonic() + _PATIENCE
            while self._outbox.waiting and time.monotonic() < deadline:
                self._acknowledge(0.05)
        finally:
            self._client.on_disconnect = None
            self._client.disconnect()
            if self._has_connected:
                self._report()

    def _connect(self) -> bool:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval, properties.ReceiveMaximum = _SESSION_SECONDS, _WINDOW
        try:
            self._client.connect(*self._broker[:2], keepalive=20, clean_start=False, properties=properties)
        except (OSError, ValueError) as error:
            if not self._has_connected:
                raise UserError(f"cannot connect to MQTT at {self._broker}: {error}") from None
            return False
        return True

    def _exchange(self, wait: float) -> bool:
        """Read what has come, and write what is due. True if there may be more to read."""
        if (socket := self._client.socket()) is None:
            return False
        select.select([socket], [socket] * self._client.want_write(), [], wait)
        if self._client.want_write():
            self._client.loop_write()
        for _ in range(_BURST):
            before = self._translation.messages
            self._client.loop_read()
            if self._translation.messages == before:
                return False
        return True

    def _acknowledge(self, wait: float = 0) -> None:
        for packet in self._outbox.confirmed(wait):
            self._client.ack(packet, 1)

    def _check(self) -> None:
        self._client.loop_misc()
        self._translation.expire()
        self._translation.warn()
        if self._is_stalled != (self._outbox.stalled_for > _PATIENCE):
            self._is_stalled = not self._is_stalled
            self._say(
                "Kafka does not answer; messages wait for it" if self._is_stalled else "Kafka answers again"
            )

    def _report(self) -> None:
        counts = self._translation
        line = f"{counts.messages:,} messages gave {counts.readings:,} readings"
        line += "".join(f"; {count:,} bad payloads ({reason})" for reason, count in counts.bad.most_common())
        line += f"; {self._outbox.waiting:,} records wait for Kafka" * (self._outbox.stalled_for > 1)
        self._say(line if counts.messages else f"no message has matched {' '.join(self._filters)}")
        self._translation.warn(again=True)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            if not self._has_connected:
                raise UserError(f"MQTT at {self._broker} refuses the bridge: {reason}")
            return
        if self._has_connected and not flags.session_present:
            self._say(
                "the MQTT broker has forgotten the session, and any messages in it; turn on its persistence"
            )
        self._has_connected = True
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        client.subscribe([(each, options) for each in self._filters])

    def _on_subscribe(self, client: Client, _: Any, packet: int, reasons: list[Any], properties: Any) -> None:
        for name, reason in zip(self._filters, reasons, strict=True):
            if reason.is_failure:
                raise UserError(f"MQTT at {self._broker} refuses the filter {name!r}: {reason}")
        self._say(f"copying {' '.join(self._filters)} from {self._broker} to the topic {self._outbox.topic}")

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        self._translation.take(message.topic, bytes(message.payload), message.mid if message.qos else 0)

    def _on_disconnect(self, client: Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if not self._has_connected:
            raise UserError(
                f"MQTT at {self._broker} hung up; does it want mqtts://, a certificate or a login?"
            )
        # The broker sends these again, and in a new session their ids would be those of other messages.
        for receipt in self._outbox.receipts:
            receipt.packet = 0
        self._say(f"lost MQTT at {self._broker} ({reason}); connecting again")
        time.sleep(1)
