from contextlib import ExitStack

import pytest

from tests.support.feeding import GIVEN, monitor
from tests.support.workers import App, source


@pytest.fixture
def plant(broker, tmp_path):
    """Makes an app on a new topic, which is `app.topic`. By default it has one mv monitor on N(0, 1)."""
    with ExitStack() as apps:

        def make(monitors=None, *, partitions=1, topic_config=None, kafka="", settings=""):
            topic = broker.create_topic(partitions=partitions, config=topic_config)
            tables = source(topic, settings) + (monitors or monitor(GIVEN))
            app = App(
                broker,
                tmp_path,
                tables,
                f'brokers = ["{broker.address}"]\nsession_timeout = 3\n{kafka}',
                forked=True,
            )
            app.topic = topic
            return apps.enter_context(app)

        yield make
