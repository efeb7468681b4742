"""Messages as the producers' own programs write them."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.streams.formats.messages.support import T0, read
from tests.support.fixtures import missing
from tests.support.kafka import can_run_kafka, kafka_classpath

pytestmark = pytest.mark.slow

AT = T0 + 40_000_000


def test_what_connects_json_converter_writes_is_read():
    if not can_run_kafka():
        missing("Java 17 or Maven")
    command = ["java", "-cp", kafka_classpath(), Path(__file__).with_name("ConnectMessages.java")]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    (key, default), (_, numeric), (bare_key, bare) = zip(lines[::2], lines[1::2], strict=True)
    settings = {"format": "connect", "stream": "{key}", "time": "at"}
    expected = [("kiln/heat", -812.125, AT), ("kiln/flow", 1.5e-7, AT), "missing", "not_finite"]
    assert read(default, key=key, **settings) == read(numeric, key=key, **settings) == expected
    assert read(bare, key=bare_key, value=("heat", "flow", "gas", "draught"), **settings) == expected


TELEGRAF = """
[agent]
omit_hostname = true
precision = "1ns"
[[inputs.file]]
files = ["metric.json"]
name_override = "kiln, 1"
data_format = "json"
tag_keys = ["zone", "a=b"]
json_string_fields = ["note", "open"]
json_time_key = "at"
json_time_format = "unix_ms"
[[outputs.kafka]]
brokers = ["{broker}"]
topic = "{topic}"
{options}
"""


@pytest.mark.parametrize(
    ("options", "format", "time"),
    [
        ("", "influx", AT),
        ('data_format = "json"', "telegraf", T0),
        ('data_format = "json"\njson_timestamp_units = "1ms"', "telegraf", AT),
        ('data_format = "json"\njson_timestamp_format = "2006-01-02T15:04:05.999Z07:00"', "telegraf", AT),
    ],
    ids=["default", "json", "json-ms", "json-iso"],
)
def test_what_telegrafs_kafka_output_writes_is_read(request, tmp_path, options, format, time):
    telegraf = shutil.which("telegraf") or pytest.skip("telegraf is not installed")
    broker = request.getfixturevalue("broker")
    topic, zone = broker.create_topic(), 'Öl "2", a\\b=c'
    metric = {
        "zone": zone,
        "a=b": "x",
        "heat 1": 812.5,
        "note": 'say "a=1,\nb"\\',
        "open": True,
        "at": AT // 10**6,
    }
    (tmp_path / "metric.json").write_text(json.dumps(metric))
    config = TELEGRAF.format(broker=broker.address, topic=topic, options=options)
    (tmp_path / "telegraf.conf").write_text(config)
    subprocess.run([telegraf, "--config", "telegraf.conf", "--once"], cwd=tmp_path, check=True)
    messages = [message.value() for message in broker.read(topic)]
    found = read(*messages, format=format)
    assert found == [(f"kiln, 1,a=b=x,zone={zone}/heat 1", 812.5, time)]
