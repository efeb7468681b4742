"""Seeded readings that keep every kind of state in play, and the monitors for them."""

import itertools
import json
import random
import subprocess
import threading
import time

from tests.support.kafka import QUICK_FAILOVER
from tests.support.workers import COMMAND, ROOT, reading, source

#: Messages a second.
RATE = 1200
#: How the names of the streams that each join needs end.
JOINED_TAGS = {
    "gated": ("/heat", "/run", "/recipe", "/power"),
    "vector": ("/x", "/y"),
    "peers": ("/air", "/oil"),
}
_JOINS = """
[[monitor]]
name = "gated"
streams = "pump-*/heat"
chart = "cusum"
arl = 200
when = [{ field = "run", above = 0 }, { field = "site/power", above = 0 }]
settle = "100s"
baseline_per = "recipe"
baseline = { learn = 30, confidence = false }
stale_after = "never"

[[monitor]]
name = "vector"
streams = "pump-*"
chart = "uchis"
fields = ["x", "y"]
arl = 200
baseline = { mean = [0, 0], sd = [1, 1] }
stale_after = "never"
"""
_CALIBRATED = """
[[monitor]]
name = "calibrated"
streams = "kiln-*/fire"
arl = 1000
baseline = { calibration = "kilns.json" }
stale_after = "never"
"""
#: The monitors that no earlier release can run.
LATEST = f"""{_CALIBRATED}
[[monitor]]
name = "peers"
streams = ["fan-*/air", "fan-*/oil"]
arl = 1000
explained_by = "*"
peers = "*"
baseline = {{ learn = 150 }}
stale_after = "never"
"""
_KILNS, _FANS = 3, 4


def calibrate(folder):
    """Write the file that `LATEST` names, by the command, from a healthy history of all kilns but one."""
    chance, names = random.Random(0), [f"kiln-{number}/fire" for number in range(1, _KILNS)]
    history = (
        reading(name, round(chance.gauss(0, 1), 4), 1767225600 - 20 * ago)[1]
        for ago in range(3000, 0, -1)
        for name in names
    )
    (folder / "kilns.jsonl").write_text("\n".join(history))
    (folder / "kilns.toml").write_text(source("history") + _CALIBRATED)
    command = [*COMMAND, "calibrate", folder / "kilns.jsonl", "--config", folder / "kilns.toml"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr


def _fleet(chance, turn, ts):
    """Fans that share their weather, and kilns. After the fans have learned, each has a fault in its turn."""
    weather, faulty = chance.gauss(0, 1), turn // 40 % 8 if turn > 200 else None
    tags = {f"kiln-{n}/fire": chance.gauss(12 * (faulty == _FANS + n), 1) for n in range(_KILNS)}
    for n in range(_FANS):
        tags[f"fan-{n}/air"] = chance.gauss(weather, 0.2)
        tags[f"fan-{n}/oil"] = chance.gauss(weather + 12 * (faulty == n), 0.2)
    return [reading(sensor, round(value, 4), ts) for sensor, value in tags.items()]


def tables(topic, edition=0, joins=True):
    """A config. Odd editions have another budget for one monitor and another chart for a second."""
    return f"""{source(topic)}
[limits]
expire_after = "40s"

[[monitor]]
name = "single"
chart = "mv"
arl = {(400, 900)[edition % 2]}
baseline = {{ learn = 100 }}
stale_after = "never"

[[monitor]]
name = "subgroups"
chart = "csgs"
params = {{ n = 5 }}
arl = 2000
baseline = {{ mean = 0, sd = 1 }}
stale_after = "never"

[[monitor]]
name = "canary"
streams = "canary*"
chart = "cusum"
arl = 1000
baseline = {{ mean = 0, sd = 1 }}
stale_after = "never"

[[monitor]]
name = "swapped"
streams = "*1"
chart = "{("cusum", "gchis")[edition % 2]}"
arl = 500
baseline = {{ mean = 0, sd = 1 }}
stale_after = "never"

[[monitor]]
name = "auto"
streams = "*2"
arl = 1000
baseline = {{ learn = 200 }}
stale_after = "never"
{_JOINS if joins else ""}"""


def _machine(chance, count):
    """One pump's tags at one time, each with its own message and key, so that they land on any partition."""
    pump, ts = f"pump-{count // 15_000 + chance.randrange(4)}", 1767225600 + count
    tags = {f"{pump}/{tag}": round(chance.gauss(0, 1), 4) for tag in ("heat", "x", "y")}
    tags |= {f"{pump}/run": int(count % 3000 < 2500), f"{pump}/recipe": count // 2000 % 2}
    tags["site/power"] = int(count % 7000 < 6500)
    for sensor in chance.sample(sorted(tags), len(tags)):
        yield sensor, json.dumps({"sensor": sensor, "value": tags[sensor], "ts": ts})


def messages(seed, has_fleet=lambda: False):
    """For ever. New streams keep coming and old ones stop, so that some are learning and some expire."""
    chance, levels, turns = random.Random(seed), {}, itertools.count()
    for count in itertools.count():
        if chance.random() < 0.002:
            yield b"junk", chance.choice([b"\xff", b"[]", None])
            continue
        if chance.random() < 0.03:
            yield from _machine(chance, count)
        if count % 20 == 0 and has_fleet():
            yield from _fleet(chance, next(turns), 1767225600 + count)
        number = count // 1500 + chance.randrange(40)
        keyless = number % 3 == 0
        sensor = f"{'loose' if keyless else 'keyed'}-{number}"
        if chance.random() < 0.01:
            levels[sensor] = chance.choice([0, 0, 0, 0, 2, -2])
        readings = [
            {
                "sensor": sensor,
                "value": round(chance.gauss(levels.get(sensor, 0), 1), 4),
                "ts": 1767225600 + count,
            }
            for _ in range(chance.choice([1, 1, 1, 3]))
        ]
        yield None if keyless else sensor, json.dumps(readings if len(readings) > 1 else readings[0])


class Feeder(threading.Thread):
    """Produces `messages` at a steady rate until `finish`."""

    def __init__(self, cluster, topic, seed, rate=RATE):
        super().__init__(daemon=True)
        self._producer = cluster.producer(
            **{"reconnect.backoff.max.ms": 500, "queue.buffering.max.messages": 0, **QUICK_FAILOVER}
        )
        self._rate = rate
        #: Whether to send the streams of the `LATEST` monitors too.
        self.has_fleet = False
        self._topic, self._done = topic, threading.Event()
        self._messages = messages(seed, lambda: self.has_fleet)

    def run(self):
        while not self._done.is_set():
            for key, value in itertools.islice(self._messages, self._rate // 20):
                self._producer.produce(self._topic, value, key)
            self._producer.poll(0)
            time.sleep(0.05)

    def finish(self):
        self._done.set()
        self.join()
        assert self._producer.flush(120) == 0
