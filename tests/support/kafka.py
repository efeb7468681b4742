"""Real Apache Kafka on loopback, and the client calls that tests make."""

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
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

POM = Path(__file__).with_name("kafka-jars.xml")
CLUSTER_ID = "c2hpZnR3YXRjaC10ZXN0cw"
#: For a client that must itself get past a frozen broker within seconds.
QUICK_FAILOVER = {"socket.timeout.ms": 3000, "topic.metadata.refresh.interval.ms": 1000}
_QUICK_TO_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xverify:none"]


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

    replicas = 1

    def __init__(self, address):
        self.address = address
        self.settings = {"bootstrap.servers": address, "log_level": 0}
        self.admin = AdminClient(self.settings)

    def create_topic(self, name=None, partitions=1, config=None):
        name = name or unique("readings")
        self.admin.create_topics([NewTopic(name, partitions, self.replicas, config=config or {})])[
            name
        ].result(60)
        wait_for(lambda: len(self.partitions(name)) == partitions, f"topic {name}")
        return name

    def delete_topic(self, name):
        self.admin.delete_topics([name])[name].result(60)
        wait_for(lambda: name not in self.admin.list_topics(timeout=60).topics, f"{name} to go")

    def setting(self, topic, key):
        (answer,) = self.admin.describe_configs([ConfigResource("topic", topic)]).values()
        return answer.result(60)[key].value

    def set(self, topic, key, value):
        entry = ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        change = ConfigResource("topic", topic, incremental_configs=[entry])
        self.admin.incremental_alter_configs([change])[change].result(60)
        wait_for(lambda: self.setting(topic, key) == value, f"{key} to be set")

    def reserve(self, *topics):
        """Allow these to another user alone, on a broker that has an authoriser."""
        whole, anything = ResourcePatternType.LITERAL, (AclOperation.ALL, AclPermissionType.ALLOW)
        rules = [AclBinding(ResourceType.TOPIC, name, whole, "User:other", "*", *anything) for name in topics]
        # Nor may they be created by a right to the cluster.
        for operation in (
            AclOperation.CLUSTER_ACTION,
            AclOperation.DESCRIBE,
            AclOperation.ALTER,
        ):
            rules.append(
                AclBinding(ResourceType.BROKER, "kafka-cluster", whole, "User:*", "*", operation, anything[1])
            )
        for answer in self.admin.create_acls(rules).values():
            answer.result(60)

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


class Node:
    """One Kafka process with its data in `folder`. It is formatted, but not yet started."""

    def __init__(self, folder, settings, jvm, format_arguments=()):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self._properties = self.folder / "server.properties"
        settings = settings | {"log.dirs": self.folder / "data", "log.cleaner.dedupe.buffer.size": 8 << 20}
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        self._java = ["java", *jvm, "-cp", kafka_classpath()]
        self._log = self.folder / "broker.log"
        if "controller" in settings["process.roles"]:
            tool = ["kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", self._properties]
            subprocess.run([*self._java, *tool, *format_arguments], check=True, capture_output=True)
        else:  # this is all that the tool writes for a broker, and it saves starting Java
            (self.folder / "data").mkdir()
            identity = f"version=1\ncluster.id={CLUSTER_ID}\nnode.id={settings['node.id']}\n"
            (self.folder / "data" / "meta.properties").write_text(identity)

    def launch(self):
        with self._log.open("w") as output:
            command = [*self._java, "kafka.Kafka", self._properties]
            self.process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True)

    def wait_until_started(self):
        def decided():
            return self.process.poll() is not None or "Kafka Server started" in self._log.read_text()

        try:
            wait_for(decided, "the broker", 300)
            assert self.process.poll() is None, self._log.read_text()[-3000:]
        except BaseException:
            self.stop()
            raise

    def start(self):
        self.launch()
        self.wait_until_started()

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait()


class Broker(Node, Cluster):
    """A cluster of one node. `listeners` maps further listener names to protocols."""

    def __init__(self, folder, properties=None, listeners=None, format_arguments=(), tuned=False):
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
            "auto.create.topics.enable": "false",
            "group.min.session.timeout.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "log.cleaner.backoff.ms": 1000,
        } | (properties or {})
        jvm = ["-Xms1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20"] if tuned else _QUICK_TO_START
        Node.__init__(self, folder, settings, ["-Xmx1g", *jvm], format_arguments)
        self.start()
        Cluster.__init__(self, self.addresses["PLAINTEXT"])


class ThreeBrokers(Cluster):
    """A controller and three brokers with Kafka's stock settings: one replica, and auto-creation on.

    Only the group's topic is smaller, and a group starts at once and may have a short session.
    """

    replicas = 3

    def __init__(self, folder):
        voter, *addresses = (f"127.0.0.1:{free_port()}" for _ in range(4))
        shared = {
            "controller.quorum.voters": f"9@{voter}",
            "controller.listener.names": "CONTROLLER",
            "offsets.topic.num.partitions": 3,
            "group.min.session.timeout.ms": 1000,
            "group.initial.rebalance.delay.ms": 0,
        }

        def node(number, role, listener):
            own = {"node.id": number, "process.roles": role, "listeners": listener}
            return Node(Path(folder) / f"{role}-{number}", shared | own, ["-Xmx400m", *_QUICK_TO_START])

        self.controller = node(9, "controller", f"CONTROLLER://{voter}")
        #: A broker's place here is its id.
        self.brokers = [node(n, "broker", f"PLAINTEXT://{address}") for n, address in enumerate(addresses)]
        self._nodes = [self.controller, *self.brokers]
        for each in self._nodes:
            each.launch()
        try:
            for each in self._nodes:
                each.wait_until_started()
            super().__init__(",".join(addresses))
            wait_for(lambda: len(self.admin.list_topics(timeout=60).brokers) == 3, "three brokers")
        except BaseException:
            self.stop()
            raise

    def in_step(self):
        """Whether every replica of every partition has caught up."""
        try:
            cluster = AdminClient(self.settings).list_topics(timeout=5)
        except ck.KafkaException:
            return False
        partitions = [each for topic in cluster.topics.values() for each in topic.partitions.values()]
        return len(cluster.brokers) == 3 and all(len(each.isrs) == len(each.replicas) for each in partitions)

    def coordinator(self, group):
        """The id of the broker that runs a group."""
        client = AdminClient(self.settings)
        return client.describe_consumer_groups([group], request_timeout=60)[group].result().coordinator.id

    def stop(self):
        for each in self._nodes:
            each.stop()
