"""A real single-node Apache Kafka on loopback, and the client calls that tests make."""

import hashlib
import os
import re
import shutil
import signal
import socket
import subprocess
import time
import uuid
from pathlib import Path

import confluent_kafka as ck
from confluent_kafka.admin import AdminClient, NewTopic

POM = Path(__file__).with_name("kafka-jars.xml")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def wait_for(condition, what, timeout=120.0):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout:g} s for {what}"
        time.sleep(0.1)
    return result


def can_run_kafka():
    if not (shutil.which("java") and shutil.which("mvn")):
        return False
    version = re.search(
        r'version "(\d+)', subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    )
    return bool(version) and int(version[1]) >= 17


def kafka_classpath():
    """The jars of the broker, Kafka Streams and Connect's JSON converter, fetched once by Maven."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "shiftwatch-tests"
    jars = cache / hashlib.sha256(POM.read_bytes()).hexdigest()[:12]
    if not jars.is_dir():
        partial = jars.with_suffix(f".{os.getpid()}")
        command = [
            "mvn",
            "-q",
            "-B",
            "-f",
            POM,
            "dependency:copy-dependencies",
            f"-DoutputDirectory={partial}",
        ]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
        partial.rename(jars)
    return f"{jars}/*"


class Cluster:
    """Client calls against the broker at `address`."""

    def __init__(self, address):
        self.address = address
        self.settings = {"bootstrap.servers": address, "log_level": 0}
        self.admin = AdminClient(self.settings)

    def create_topic(self, name=None, partitions=1, config=None):
        name = name or unique("readings")
        self.admin.create_topics([NewTopic(name, partitions, 1, config=config or {})])[name].result(60)
        wait_for(lambda: len(self.partitions(name)) == partitions, f"topic {name}")
        return name

    def delete_topic(self, name):
        self.admin.delete_topics([name])[name].result(60)
        wait_for(lambda: name not in self.admin.list_topics(timeout=60).topics, f"{name} to go")

    def partitions(self, topic):
        found = self.admin.list_topics(topic, timeout=60).topics[topic].partitions
        return sorted(number for number, partition in found.items() if partition.leader >= 0)

    def producer(self, **settings):
        # A first batch sent to a brand-new partition can be refused, and must not be overtaken.
        return ck.Producer(self.settings | {"enable.idempotence": True, "max.in.flight": 1} | settings)

    def produce(self, topic, messages, **settings):
        """Send `(key, value)` pairs, or dicts of arguments to `Producer.produce`, and wait for them."""
        producer, errors = self.producer(**{"delivery.report.only.error": True} | settings), []
        for message in messages:
            arguments = message if isinstance(message, dict) else {"key": message[0], "value": message[1]}
            while True:
                try:
                    producer.produce(topic, on_delivery=lambda error, _: errors.append(error), **arguments)
                    break
                except BufferError:
                    producer.poll(0.05)
        assert producer.flush(120) == 0
        assert not any(errors), errors[:3]

    def consumer(self, group=None, **settings):
        ours = {"group.id": group or "tests", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        return ck.Consumer(self.settings | ours | settings)

    def beginning(self, topic):
        return [ck.TopicPartition(topic, number, ck.OFFSET_BEGINNING) for number in self.partitions(topic)]

    def read(self, topic):
        """Every committed message now in `topic`, partition by partition."""
        left, messages = set(self.partitions(topic)), []
        consumer = self.consumer(**{"enable.partition.eof": True})
        consumer.assign(self.beginning(topic))
        while left:
            message = consumer.poll(60)
            assert message is not None, f"{topic} does not answer"
            if not message.error():
                messages.append(message)
            elif message.error().code() == ck.KafkaError._PARTITION_EOF:
                left.discard(message.partition())
        consumer.close()
        return sorted(messages, key=lambda message: message.partition())

    def lag(self, group, topic):
        """How far the offsets that `group` has committed are from the end of `topic`."""
        consumer = self.consumer(group)
        try:
            committed = consumer.committed([ck.TopicPartition(topic, p) for p in self.partitions(topic)], 60)
            return sum(consumer.get_watermark_offsets(tp, 60)[1] - max(tp.offset, 0) for tp in committed)
        except ck.KafkaException:  # the broker is coming back
            return None
        finally:
            consumer.close()


class Broker(Cluster):
    """One KRaft node with its data in `folder`. `listeners` maps further listener names to protocols."""

    def __init__(self, folder, properties=None, listeners=None, format_arguments=(), tuned=False):
        self.folder = Path(folder)
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | (listeners or {})
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in protocols}
        urls = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": urls,
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in protocols.items()),
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "group.min.session.timeout.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "log.cleaner.backoff.ms": 1000,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
        } | (properties or {})
        self._properties = self.folder / "server.properties"
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        quick = (
            ["-Xms1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20"]
            if tuned
            else ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        )
        self._java = ["java", "-Xmx1g", *quick, "-cp", kafka_classpath()]
        tool = ["kafka.tools.StorageTool", "format", "-t", "c2hpZnR3YXRjaC10ZXN0cw", "-c", self._properties]
        subprocess.run([*self._java, *tool, *format_arguments], check=True, capture_output=True)
        self.start()
        super().__init__(self.addresses["PLAINTEXT"])

    def start(self):
        log = self.folder / "broker.log"
        with log.open("w") as output:
            command = [*self._java, "kafka.Kafka", self._properties]
            self.process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)
        try:
            wait_for(lambda: self.process.poll() or "Kafka Server started" in log.read_text(), "the broker")
            assert self.process.poll() is None, log.read_text()[-3000:]
        except BaseException:
            self.stop()
            raise

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait()
