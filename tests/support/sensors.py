"""Made-up sensors, and banks to run them through."""

import msgspec
import numpy as np
from scipy.signal import lfilter

from monitors.detector.blueprints import blueprint_of
from monitors.detector.detectors import Detectors
from monitors.detector.settings import DetectorSettings

SECOND = 10**9


def noise(streams, readings, seed=0):
    """Standard normal values, a line a stream."""
    return np.random.default_rng(seed).normal(size=(streams, readings))


def remembering(shocks, phi):
    """An AR(1) series of unit sd."""
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks)


def wandering(streams, readings, seed=0):
    """Unit noise about a random walk."""
    return noise(streams, readings, seed) + 0.05 * np.cumsum(noise(streams, readings, seed + 1000), axis=1)


def server(streams, readings, seed=0):
    """A swing of 300 readings, with noise that comes in spells and with bursts. Its sd is about 1."""
    rng = np.random.default_rng(seed)
    swing = 1.3 * np.sin(2 * np.pi * (np.arange(readings) / 300 + rng.random((streams, 1))))
    spells = np.exp(0.7 * remembering(noise(streams, readings, seed + 1), 0.99))
    bursts = (rng.random((streams, readings)) < 0.003) * rng.exponential(1, (streams, readings))
    return swing + 0.15 * spells * noise(streams, readings, seed + 2) + bursts


def stepped(values, size, start=1100, end=None):
    values[:, start:end] += size
    return values


def auto_bank(streams=1, arl=1e6, learn=1000, level="auto", baseline=None, **keys):
    """The shipped stack, as a monitor with these keys gets it."""
    keys |= {"name": "m", "arl": arl, "baseline": baseline or {"learn": learn, "level": level}}
    bank = Detectors(blueprint_of(msgspec.convert(keys, DetectorSettings), {}))
    bank.add(streams)
    return bank


def feed(bank, values, times=None):
    """Send a line to each stream, by default one reading a second, going on from the last."""
    values = np.atleast_2d(values)
    streams, readings = values.shape[:2]
    times = (int(bank.view.count.max()) + np.arange(readings)) * SECOND if times is None else times
    flat = values.reshape(streams * readings, -1)
    return bank.update(np.repeat(np.arange(streams), readings), flat, np.tile(times, streams))


def models(bank):
    return np.array([bank.model(stream) for stream in range(len(bank))])


def cells_of(bank):
    """Every stream's row, as it would be stored."""
    return bank.save(np.arange(len(bank))).rows


def alarms(events):
    return [event for event in events if event.kind == "alarm"]


def story(events, stream=0):
    """A stream's alarms by their sides, and its clears by their reasons."""
    return [event.reason or event.side for event in events if event.stream == stream]


def delays(bank, values, start):
    """Readings from `start` to each stream's next alarm, that one included."""
    found = np.full(len(values), np.inf)
    for alarm in reversed(alarms(feed(bank, values))):
        if alarm.reading >= start:
            found[alarm.stream] = alarm.reading - start + 1
    return found


def explained(bank, values, expected):
    """Send a line to each stream, with its expected values."""
    streams, readings = values.shape
    sides = np.broadcast_to(expected, values.shape).reshape(-1, 1)
    return bank.update(np.repeat(np.arange(streams), readings), values.ravel(), sides=sides)


def limits(bank):
    """Whether each stream's limits are "exact" or "learned"."""
    return [bank.describe(stream)["limits"] for stream in range(len(bank))]


LAWS = {
    "normal": lambda x: x,
    "remembering": lambda x: remembering(x, 0.8),
    "heavy-tailed": lambda x: np.random.default_rng(1).standard_t(3, x.shape) / 3**0.5,
    "skewed": lambda x: np.exp(0.75 * x) / 1.15,
    "coarse": np.round,
    "held": lambda x: x[:, np.arange(x.shape[1]) // 5],
}
