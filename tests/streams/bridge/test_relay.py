"""`shiftwatch bridge` between real mosquitto and real Kafka."""

import json
import signal
import subprocess
import time
import tomllib

import pytest

from streams.bridge.sparkplug_schema import Payload
from tests.support.certificates import certify
from tests.support.fixtures import program
from tests.support.kafka import Broker, unique, wait_for
from tests.support.mqtt import Bridge, Mosquitto

pytestmark = pytest.mark.slow


@pytest.fixture
def started():
    """Takes things to stop when the test ends."""
    running = []
    yield lambda thing: running.append(thing) or thing
    for thing in reversed(running):
        thing.process.kill()
        thing.process.wait()


def config(folder, kafka):
    (folder / "kafka.toml").write_text(f'[kafka]\nbrokers = "{kafka.address}"\napp_id = "{unique("app")}"\n')
    return folder / "kafka.toml"


def readings(kafka, topic):
    return [
        each | {"key": record.key().decode()}
        for record in kafka.read(topic)
        for each in json.loads(record.value())
    ]


def sparkplug(kind, seq, **metric):
    payload = Payload(timestamp=time.time_ns() // 10**6, seq=seq % 256, metrics=[metric])
    return f"spBv1.0/g/{kind}/n", payload.SerializeToString()


def test_init_needs_no_hints_after_the_bridge(broker, shiftwatch, tmp_path, started):
    mqtt, topic = started(Mosquitto(program("mosquitto"), tmp_path)), unique("mqtt")
    node = mqtt.client()
    birth = sparkplug("NBIRTH", 0, name="motor/amps", alias=3, datatype=10, double_value=1.5)
    node.on_message = lambda *_: node.publish(*birth)
    node.subscribe("spBv1.0/g/NCMD/n")
    arguments = mqtt.url, "plant/#", "spBv1.0/#", "--config", config(tmp_path, broker), "--topic", topic
    bridge = started(Bridge(tmp_path, *arguments))
    mqtt.publish([("plant/kiln/temp", "71.5"), ("plant/fan", '{"rpm": 900}'), ("plant/cam", b"\xff")] * 30)
    mqtt.publish([sparkplug("NDATA", 5, alias=3, double_value=2.5)], qos=0)
    wait_for(lambda: len(readings(broker, topic)) == 62, "the readings")
    assert bridge.stop() == 0
    node.loop_stop()
    assert "bad payload on 'plant/cam'" in bridge.said
    assert "30 bad payloads" in bridge.said
    assert {each["key"] for each in readings(broker, topic)} == {"plant/kiln", "plant/fan", "g/n"}
    found = json.loads(shiftwatch("init", topic, "--brokers", broker.address, "--json", cwd=tmp_path).stdout)
    assert {each["name"]: each["readings"] for each in found["streams"]} == {
        "plant/kiln/temp": 30,
        "plant/fan/rpm": 30,
        "g/n/motor/amps": 2,
    }
    (source,) = tomllib.loads((tmp_path / "shiftwatch.toml").read_text())["source"]
    assert source == {"topic": topic, "format": "bridge", "asset": "{asset}"}
    assert "plant/" in shiftwatch("check", "shiftwatch.toml", "--sample", 20, cwd=tmp_path).stdout


def test_machines_that_share_a_stream_are_told_of_and_can_be_named(broker, tmp_path, started):
    mqtt, topic = started(Mosquitto(program("mosquitto"), tmp_path)), unique("mqtt")
    arguments = mqtt.url, "plant/#", "--brokers", broker.address, "--topic", topic
    messages = [("plant/kessel", json.dumps({"anlage": name, "druck": 3})) for name in ("k1", "k2")] * 10
    bridge = started(Bridge(tmp_path, *arguments))
    mqtt.publish(messages)
    wait_for(lambda: "--name-by 'anlage'" in bridge.said, "the warning")
    assert bridge.stop() == 0
    assert bridge.said.count("WARNING: the stream 'plant/kessel/druck'") == 2  # again with the counts
    bridge = started(Bridge(tmp_path, *arguments, "--name-by", "anlage"))
    mqtt.publish(messages)
    named = {"plant/kessel/k1/druck", "plant/kessel/k2/druck"}
    wait_for(lambda: named < {each["sensor"] for each in readings(broker, topic)}, "a stream for each")


def test_no_message_is_lost_to_a_kill_or_to_an_outage_of_either_broker(kafka_jars, tmp_path, started):
    kafka, mqtt = started(Broker(tmp_path / "kafka")), started(Mosquitto(program("mosquitto"), tmp_path))
    arguments = mqtt.url, "#", "--config", config(tmp_path, kafka)
    bridge, sent = started(Bridge(tmp_path, *arguments)), []

    def send(count):
        numbers = range(len(sent), len(sent) + count)
        mqtt.publish(
            [
                each
                for n in numbers
                for each in (("a/b", n), sparkplug("NDATA", n + 1, alias=1, double_value=n))
            ]
        )
        sent.extend(numbers)

    def have_all_come():
        found = {(each["sensor"], each["value"]) for each in readings(kafka, "mqtt")}
        return found == {(name, number) for name in ("a/b", "g/n/x") for number in sent}

    mqtt.publish([sparkplug("NBIRTH", 0, name="x", alias=1, datatype=10, double_value=0)])
    send(100)
    wait_for(have_all_come, "the first messages", 60)

    kafka.stop()
    send(1000)  # more than mosquitto queues, so the bridge must have taken them, and not acknowledged them
    time.sleep(1)
    bridge.stop(signal.SIGKILL)
    kafka.start()
    bridge = started(Bridge(tmp_path, *arguments))
    wait_for(have_all_come, "the messages that the killed bridge held", 60)

    kafka.process.send_signal(signal.SIGSTOP)
    send(200)
    mqtt.stop()
    mqtt.start()
    send(200)
    kafka.process.send_signal(signal.SIGCONT)
    wait_for(have_all_come, "the messages from around mosquitto's restart", 60)
    wait_for(lambda: bridge.said.count("copying") == 2, "the bridge to say that it is back")
    assert "lost MQTT" in bridge.said


def test_tls_and_a_login_are_used_and_a_refusal_is_told(broker, tmp_path, started):
    certify(tmp_path, "ca")
    for name in ("server", "client"):
        certify(tmp_path, name, "ca")
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "plant", "right"], check=True
    )
    files = {"password_file": "users", "cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.key"}
    settings = (
        "".join(f"{key} {tmp_path / name}\n" for key, name in files.items()) + "require_certificate true"
    )
    mqtt = started(Mosquitto(program("mosquitto"), tmp_path, settings))
    common = (
        f"mqtts://plant@127.0.0.1:{mqtt.port}",
        "a/#",
        "--brokers",
        broker.address,
        "--topic",
        unique("mqtt"),
    )
    own = "--cert-file", tmp_path / "client.pem", "--key-file", tmp_path / "client.key"
    trust = "--ca-file", tmp_path / "ca.pem"
    for flags, password, status, words in [
        (own, "right", 2, "certificate verify failed"),
        ((*own, *trust), "wrong", 2, "refuses the bridge: Not authorized"),
        ((*own, *trust), "right", 0, "no message has matched a/#"),
    ]:
        bridge = started(Bridge(tmp_path, *common, *flags, env={"MQTT_PASSWORD": password}))
        assert (bridge.process.wait(60) if status else bridge.stop()) == status
        assert words in bridge.said
