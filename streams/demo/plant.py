"""A small pumping station with things that go wrong on a timetable."""

import itertools
import json
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from confluent_kafka import Producer

TOPIC = "plant.sensors"
PUMPS = 8
INTERVAL = 0.2
#: Healthy readings of each sensor that are sent at once, as if from before the start, to learn from.
HISTORY = 1200
#: The timetable repeats after this many seconds.
ROUND = 240


class Sensor(NamedTuple):
    name: str
    mean: float
    sd: float
    #: The correlation of one reading with the next.
    memory: float = 0.0


class Fault(NamedTuple):
    """From `start` to `end` seconds into each round. `shift` and `ramp` (a second) are in sd."""

    stream: str
    start: float
    end: float
    story: str
    shift: float = 0.0
    ramp: float = 0.0
    scale: float = 1.0


SENSORS = (Sensor("pressure", 4.2, 0.1), Sensor("vibration", 2.5, 0.2), Sensor("temperature", 71.0, 0.5, 0.6))
FAULTS = (
    Fault("pump-3/pressure", 1, 45, "steps up by 2 sd", shift=2),
    Fault("pump-6/vibration", 15, 75, "steps up by 1.5 sd", shift=1.5),
    Fault("pump-1/pressure", 35, 100, "gets three times as noisy", scale=3),
    Fault("pump-5/temperature", 50, 150, "begins to drift down", ramp=-0.06),
    Fault("pump-8/temperature", 130, 190, "sticks", scale=0),
)


def ticks(tell: Callable[[str], None]) -> Iterator[list[tuple[str, float]]]:
    """A reading of every sensor for each tick: HISTORY healthy ones, and then the rounds of faults."""
    random = np.random.default_rng(1985)
    streams = {f"pump-{pump + 1}/{sensor.name}": sensor for pump in range(PUMPS) for sensor in SENSORS}
    memory = np.array([sensor.memory for sensor in streams.values()])
    noise, active = np.zeros(len(streams)), dict[str, Fault]()
    for tick in itertools.count(-HISTORY):
        second = tick * INTERVAL % ROUND if tick >= 0 else -1.0
        before, active = (
            active,
            {fault.stream: fault for fault in FAULTS if fault.start <= second < fault.end},
        )
        for stream in active.keys() ^ before.keys():
            tell(f"{stream} {active[stream].story if stream in active else 'is repaired'}")
        noise = memory * noise + np.sqrt(1 - memory**2) * random.standard_normal(len(streams))
        readings = []
        for (stream, sensor), score in zip(streams.items(), noise.tolist(), strict=True):
            if fault := active.get(stream):
                score = fault.scale * score + fault.shift + fault.ramp * (second - fault.start)
            readings.append((stream, round(sensor.mean + sensor.sd * score, 4)))
        yield readings


def simulate(producer: Producer, tell: Callable[[str], None]) -> None:
    """Send the plant's readings in real time, for ever."""
    began = time.time()
    for tick, readings in enumerate(ticks(tell), -HISTORY):
        due = began + tick * INTERVAL
        time.sleep(max(0.0, due - time.time()))
        for stream, value in readings:
            message = json.dumps({"sensor": stream, "value": value, "ts": int(due * 1000)})
            while True:
                try:
                    producer.produce(TOPIC, message, stream)
                    break
                except BufferError:  # the broker is away
                    producer.poll(1)
        producer.poll(0)
