"""Creating topics on a service that refuses some of what is asked."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException

from streams.config.kafka import KafkaSettings
from streams.kafka import own_topics
from tests.support.feeding import monitor, rules
from tests.support.workers import source

KAFKA = KafkaSettings()


class Service:
    """An admin client for three brokers, which refuse one setting or else any stated replication factor."""

    def __init__(self, refused):
        self._refused, self.made = refused, {"t": {}}

    def cluster(self):
        topic = SimpleNamespace(partitions={0: SimpleNamespace(replicas=[0, 1, 2])})
        return SimpleNamespace(brokers=[0, 1, 2], topics=dict.fromkeys(self.made, topic))

    def ask(self, question):
        return question(self)

    def create_topics(self, topics, request_timeout):
        (topic,), answer = topics, Future()
        if self._refused in topic.config or (self._refused == "copies" and topic.replication_factor > 0):
            raise KafkaException(KafkaError(KafkaError.POLICY_VIOLATION))
        self.made[topic.topic] = topic.config
        answer.set_result(None)
        return {topic.topic: answer}


@pytest.mark.parametrize("refused", ["min.insync.replicas", "copies"])
def test_a_topic_loses_only_the_setting_that_is_refused(refused, caplog):
    willing, strict = Service(None), Service(refused)
    for service in (willing, strict):
        own_topics.prepare(service, KAFKA, rules(source("t") + monitor()))
    for name in KAFKA.own_topics:
        assert willing.made[name] == strict.made[name] | {"min.insync.replicas": "2"}
    assert strict.made[KAFKA.incidents]["retention.ms"] == str(90 * 86_400_000)
    assert f"{KAFKA.incidents} was created without our min.insync.replicas" in caplog.text
