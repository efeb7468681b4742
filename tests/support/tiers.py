"""Which tests a run takes.

`pytest` alone takes the quick ones. Naming a file or a test, or giving `-k`, takes its slow ones too, and
`--all` adds the fresh installs. `-m` selects as it always does.
"""

import pytest

from tests.support.slow import QUICK, SLOW

#: A test that uses one of these fixtures starts Apache Kafka.
_BROKERS = {"kafka_jars", "any_broker"}
#: `shiftwatch` starts a process for each command.
_SLOW_FIXTURES = {*_BROKERS, "browser", "public_data", "shiftwatch"}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests and the fresh installs")


def _listed(item, entries):
    name = item.nodeid.removeprefix("tests/")
    return any(
        name == entry or name.startswith((f"{entry}::", f"{entry}[", f"{entry}/")) for entry in entries
    )


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if fixtures & _BROKERS:
            item.add_marker(pytest.mark.broker)
        if (fixtures & _SLOW_FIXTURES or _listed(item, SLOW)) and not _listed(item, QUICK):
            item.add_marker(pytest.mark.slow)
    if config.option.all or config.option.markexpr:
        return
    chosen = config.option.keyword or config.args_source is pytest.Config.ArgsSource.ARGS
    unwanted = {"install"} if chosen else {"install", "slow"}
    left_out = {item for item in items if unwanted & {mark.name for mark in item.iter_markers()}}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]
