"""Which tests a run takes.

`pytest` alone takes those that are not marked `slow`. Naming a file or a test, or giving `-k`, takes its
slow ones too, and `--all` adds the fresh installs. `-m` selects as it always does.
"""

import pytest

#: A test that uses one of these fixtures starts Apache Kafka.
_BROKERS = {"kafka_jars", "any_broker"}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests and the fresh installs")


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        if _BROKERS & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.broker)
    if config.option.all or config.option.markexpr:
        return
    chosen = config.option.keyword or config.args_source is pytest.Config.ArgsSource.ARGS
    unwanted = {"install"} if chosen else {"install", "slow"}
    left_out = {item for item in items if unwanted & {mark.name for mark in item.iter_markers()}}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]
