"""A small pumping station. Demand and the weather move every sensor, pumps start and stop, and one clogs."""

import itertools
import json
import math
import time
from collections.abc import Callable, Iterator

import numpy as np
from confluent_kafka import Producer

TOPIC = "plant.sensors"
PUMPS = 6
INTERVAL = 0.2
#: Healthy messages of each pump that are sent at once, as if from before the start, to learn from.
HISTORY = 1800
#: The station's day, in seconds. Each pump rests once in it, for `REST` seconds.
DAY, REST = 60, 8
#: The fault comes back after this many seconds. It lasts from the first second of a round to `REPAIRED`.
ROUND, REPAIRED = 240, 100
FAULTY = "pump-3"

Message = dict[str, str | float]


class Pump:
    """Pressure and vibration follow speed at once. The bearing follows the heat and the air, slowly."""

    def __init__(self, number: int) -> None:
        self.name = f"pump-{number}"
        self._random = np.random.default_rng([1985, number])
        self._rests_at = (number * DAY / PUMPS + REST) % DAY
        self._demand, self._bearing = 1200.0, 50.0

    def read(self, second: float, air: float, clogged_for: float) -> Message:
        """Its sensors, one interval on. `clogged_for` is in seconds."""
        if self._random.random() < INTERVAL / 6:
            self._demand = self._random.choice(np.arange(900.0, 1501.0, 100.0))
        running = (second - self._rests_at) % DAY >= REST
        speed = self._demand * running
        effort = (speed / 1500) ** 2
        # The outlet narrows at once. The extra work shows in the bearing later.
        clogged, strain = running and clogged_for > 0, min(max(clogged_for - 10, 0) / 40, 1)
        heat = 10 + 0.6 * air + running * (35 * effort + 2.5 * strain)
        self._bearing += (heat - self._bearing) * INTERVAL / 2
        noise = self._random.standard_normal(5).tolist()
        sensors = {
            "speed": speed,
            "air": air + 0.05 * noise[0],
            "pressure": 1 + 5 * effort + 0.2 * clogged + 0.05 * noise[1],
            "flow": running * (speed / 12 - 0.6 * min(clogged_for, 5) + noise[2]),
            "vibration": 0.3 + 2.5 * speed / 1500 + 0.1 * noise[3],
            "bearing": self._bearing + 0.3 * noise[4],
        }
        labels: Message = {"pump": self.name, "state": "running" if running else "stopped"}
        return labels | {name: round(float(value), 3) for name, value in sensors.items()}


def ticks(tell: Callable[[str], None]) -> Iterator[list[Message]]:
    """A message from every pump for each tick: HISTORY healthy ones, and then the rounds with the fault."""
    pumps, faulty = [Pump(number + 1) for number in range(PUMPS)], False
    for tick in itertools.count(-HISTORY):
        second = tick * INTERVAL
        air = 15 + 6 * math.sin(2 * math.pi * second / DAY) + 2 * math.sin(second / 47)
        clogged_for = max(second % ROUND - 1, 0) if tick >= 0 and second % ROUND < REPAIRED else 0
        if faulty != (faulty := clogged_for > 0):
            tell(f"the outlet of {FAULTY} {'clogs' if faulty else 'is cleaned'}")
        yield [pump.read(second, air, clogged_for * (pump.name == FAULTY)) for pump in pumps]


def simulate(producer: Producer, tell: Callable[[str], None]) -> None:
    """Send the plant's messages in real time, for ever."""
    began = time.time()
    for tick, messages in enumerate(ticks(tell), -HISTORY):
        due = began + tick * INTERVAL
        time.sleep(max(0.0, due - time.time()))
        for message in messages:
            while True:
                try:
                    producer.produce(
                        TOPIC, json.dumps(message | {"ts": int(due * 1000)}), str(message["pump"])
                    )
                    break
                except BufferError:  # the broker is away
                    producer.poll(1)
        producer.poll(0)
