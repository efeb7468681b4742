"""Messages a second from mosquitto into Kafka: `python -m benchmarks.bridge`.

The messages, of QoS 1, wait in the bridge's session while it is stopped, so the publisher sets no limit.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import psutil
from confluent_kafka import TopicPartition

from streams.bridge.sparkplug_schema import Payload
from tests.support.kafka import Broker, wait_for
from tests.support.mqtt import Bridge, Mosquitto

TARGET = 20_000
_DATA = Payload(timestamp=1_767_225_600_000, metrics=[{"name": "temp", "double_value": 71.25}])
CASES = {
    "a bare number": ("plant/oven-{}/temp", b"71.25"),
    "JSON of three fields": ("plant/oven-{}", b'{"ts":1767225600000,"temp":71.25,"rpm":900,"load":0.5}'),
    "Sparkplug B": ("spBv1.0/plant/DDATA/edge/oven-{}", _DATA.SerializeToString()),
}


def _cpu(bridge: Bridge) -> float:
    return sum(psutil.Process(bridge.process.pid).cpu_times()[:2])


def measure(folder: Path, kafka: Broker, mqtt: Mosquitto, case: str, count: int) -> tuple[float, float]:
    """Messages a second by the clock, and by the bridge's CPU time."""
    (name, payload), topic = CASES[case], kafka.create_topic()
    arguments = mqtt.url, name.partition("oven")[0] + "#", "--brokers", kafka.address, "--topic", topic
    bridge = Bridge(folder, *arguments)
    starting = _cpu(bridge)
    bridge.stop()
    for start in range(0, count, 10_000):
        mqtt.publish((name.format(at % 100), payload) for at in range(start, min(start + 10_000, count)))
    consumer, bridge = kafka.consumer(), Bridge(folder, *arguments)
    try:
        wait_for(lambda: consumer.get_watermark_offsets(TopicPartition(topic, 0), 30)[1] >= count, "them all")
        cpu = _cpu(bridge) - starting
    finally:
        bridge.stop()
    first, *_, last = (record.timestamp()[1] / 1000 for record in kafka.read(topic))
    return count / (last - first), count / cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=100_000)
    count = parser.parse_args().messages
    program = shutil.which("mosquitto") or sys.exit("mosquitto is not on the PATH")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        kafka = Broker(folder / "kafka")
        mqtt = Mosquitto(program, folder, "allow_anonymous true\nmax_queued_messages 10000000")
        try:
            print(f"{'payload':24}{'messages/s':>12}{'a CPU second':>14}")
            rates = []
            for case in CASES:
                rates.append(rate := measure(folder, kafka, mqtt, case, count))
                print(f"{case:24}{rate[0]:12,.0f}{rate[1]:14,.0f}", flush=True)
        finally:
            mqtt.stop()
            kafka.stop()
    if min(rates)[0] < TARGET:
        sys.exit(f"the target is {TARGET:,} messages a second")


if __name__ == "__main__":
    main()
