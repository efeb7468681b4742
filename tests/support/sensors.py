"""Made-up sensors, and banks to run them through."""

import numpy as np
from scipy.signal import lfilter

from monitors.bank import Bank, Plan, Policy
from monitors.baseline.adaptive import Adaptive
from monitors.baseline.auto import Tuned
from monitors.baseline.modelled import Pieces
from monitors.charts.adaptive import AdaptiveAuto
from monitors.charts.auto import Auto
from monitors.charts.base import Goal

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


def auto_bank(streams=1, arl=1e6, learn=1000, level="auto", **policy):
    plan = Plan(Auto.design(Goal(arl)), arl)
    return Bank(plan, Tuned(learn, Pieces(level=level)), Policy(**policy), streams=streams)


def feed(bank, values, times=None):
    """Send a line to each stream, by default one reading a second."""
    values = np.atleast_2d(values)
    streams, readings = values.shape[:2]
    times = np.arange(readings) * SECOND if times is None else times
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


def adaptive_bank(streams=1, arl=1e6, learn=1000, level="auto", explainers=None, **policy):
    plan = Plan(AdaptiveAuto.design(Goal(arl)), arl)
    baseline = Adaptive(learn, Pieces(level=level), explainers=explainers)
    return Bank(plan, baseline, Policy(**policy), streams=streams)
