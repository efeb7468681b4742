"""Every format, from real Kafka through a worker to its signals; and `shiftwatch init` on the same topics."""

import json
from datetime import UTC, datetime

import pytest

from streams.config.load import load
from streams.formats.messages import Source
from tests.streams.formats.messages.examples import EXAMPLES
from tests.streams.formats.messages.registry import running_registry
from tests.streams.formats.messages.support import SECOND, T0
from tests.support.workers import App, reading

pytestmark = pytest.mark.slow

#: With mean 800 and sd 2, a CUSUM with k=0.5 and h=4 gains 2.5 on each high reading: it trips at the second.
VALUES = [800.5, 799.5] * 10 + [806.0] * 3
TRIPS_AT = 21
MONITOR = """
[[monitor]]
name = "heat"
chart = "cusum"
params = { k = 0.5, h = 4 }
baseline = { mean = 800, sd = 2 }
stale_after = "never"
"""


@pytest.fixture(scope="module")
def registry():
    with running_registry() as running:
        yield running


@pytest.fixture(scope="module")
def topics(broker):
    """A topic for each example, with one bad record. A bare number has only its record's time."""
    found = {name: broker.create_topic() for name in EXAMPLES}
    for name, example in EXAMPLES.items():
        messages = [{"key": key, "value": value} for key, value in example.pairs(VALUES)]
        if name == "bare":
            messages = [each | {"timestamp": T0 // 10**6 + 1000 * i} for i, each in enumerate(messages)]
        broker.produce(found[name], [*messages[:5], {"key": b"junk", "value": b"\xff"}, *messages[5:]])
    return found


def test_one_worker_reads_every_format_to_the_right_streams_times_and_signals(
    broker, topics, registry, tmp_path
):
    sources = [example.source(topics[name], registry.url) for name, example in EXAMPLES.items()]
    tables = [
        "[[source]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in each.items()) for each in sources
    ]
    with App(broker, tmp_path, "".join(tables) + MONITOR) as app:
        worker = app.start()
        app.drain(*topics.values())
        signals = app.signals()
        assert worker.metric("readings_total") == len(EXAMPLES) * len(VALUES)
        assert worker.metric("rejected_total", reason="bad_quality") == 2 * len(
            VALUES
        )  # Kepware's and OPC UA's
        assert len(broker.read(f"{app.id}-dead-letters")) == len(EXAMPLES)
    time = datetime.fromtimestamp(T0 // SECOND + TRIPS_AT, UTC)
    assert sorted(each["stream"] for each in signals) == sorted(each.stream for each in EXAMPLES.values())
    for signal in signals:
        assert (signal["kind"], signal["side"], signal["reading"]) == ("alarm", "mean_up", TRIPS_AT)
        assert (datetime.fromisoformat(signal["time"]), signal["statistic"]) == (time, pytest.approx(5))


@pytest.mark.parametrize("name", ["items", "avro"])
def test_init_writes_a_config_that_reads_the_topic(shiftwatch, broker, topics, registry, tmp_path, name):
    example = EXAMPLES[name]
    options = ["--brokers", broker.address, *["--registry", registry.url] * example.needs_registry]
    found = json.loads(shiftwatch("init", topics[name], *options, "--json", cwd=tmp_path).stdout)
    assert [(each["name"], each["interval"]) for each in found["streams"]] == [(example.stream, 1)]
    assert found["rejects"] == {"malformed": 1}
    assert load(tmp_path / "shiftwatch.toml").kafka.app_id.startswith("shiftwatch-")
    first = load(tmp_path / "shiftwatch.toml").kafka.app_id
    shiftwatch("init", topics[name], *options, "--force", cwd=tmp_path)
    assert load(tmp_path / "shiftwatch.toml").kafka.app_id == first
    assert load(tmp_path / "shiftwatch.toml").source == (
        Source(**example.source(topics[name], registry.url)),
    )


def test_init_repartitions_scattered_streams_and_keeps_awkward_names_as_text(shiftwatch, broker, tmp_path):
    topic, name = broker.create_topic(partitions=2), 'Öl "2"\n[kafka]\x1b[2J'
    values = [reading(name, 1.5, ts=1767225600 + 5 * i)[1] for i in range(20)]
    broker.produce(
        topic, [{"key": str(i), "value": value, "partition": i % 2} for i, value in enumerate(values)]
    )
    (tmp_path / "login.toml").write_text(f'[kafka]\nbrokers = "{broker.address}"\napp_id = "mine"')
    shown = shiftwatch("init", topic, "--config", "login.toml", cwd=tmp_path).stdout
    assert shown.splitlines()[2].split()[-3:] == ["20", "5s", "1.5"]
    assert "\x1b" not in shown
    config = load(tmp_path / "shiftwatch.toml")
    assert (config.kafka.app_id, config.source[0].repartition) == ("mine", True)
    checked = json.loads(shiftwatch("check", "shiftwatch.toml", "--sample", 1, "--json", cwd=tmp_path).stdout)
    assert [(each["stream"], each["monitors"]) for each in checked["messages"][0]["readings"]] == [
        (name, ["all"])
    ]


def test_init_neither_replaces_a_file_nor_writes_one_for_an_empty_topic(shiftwatch, broker, tmp_path):
    command = ["init", broker.create_topic(), "--brokers", broker.address]
    (tmp_path / "shiftwatch.toml").write_text("mine")
    assert "--force" in shiftwatch(*command, status=2, cwd=tmp_path).stderr
    assert "no messages" in shiftwatch(*command, "--force", status=2, cwd=tmp_path).stderr
    assert (tmp_path / "shiftwatch.toml").read_text() == "mine"
