"""False alarms, time in alarm, catches, and the catches that chance would give."""

from typing import NamedTuple

import numpy as np

from benchmarks.real_sensors.datasets import Dataset
from benchmarks.real_sensors.detectors import Detector


class Score(NamedTuple):
    #: Healthy readings, the alarms raised on them, and their share in alarm.
    readings: int
    alarms: int
    in_alarm: float
    #: The faults, and the delay of each that was caught.
    faults: int
    delays: list[int]
    #: The share of healthy windows, as long as a fault's, in which some sensor raises an alarm.
    chance: float

    def ratio(self, arl: float) -> float:
        """False alarms as a multiple of the budget."""
        return self.alarms / self.readings * arl

    @property
    def delay(self) -> float:
        return float(np.median(self.delays)) if self.delays else np.nan


def score(detector: Detector, dataset: Dataset, first: int, learn: int) -> Score:
    """With a baseline of `learn` rows from row `first`."""
    readings = alarms = in_alarm = faults = 0
    delays: list[int] = []
    windows = [np.zeros(0, np.bool_)]
    for whole in dataset.runs:
        run = whole.starting(first, learn)
        opened, held = np.zeros((2, len(run.values)), np.int64)
        for episode in detector(run.values, learn):
            opened[episode.first] += 1
            held[episode.first : episode.end] += 1
        for a, b in run.healthy:
            readings += (b - a) * run.values.shape[1]
            alarms += int(opened[a:b].sum())
            in_alarm += int(held[a:b].sum())
            so_far = np.cumsum([0, *opened[a:b]])
            windows.append(so_far[dataset.chance_within :] > so_far[: -dataset.chance_within])
        faults += len(run.faults)
        delays += [int(np.argmax(opened[a:b] > 0)) for a, b in run.faults if opened[a:b].any()]
    return Score(readings, alarms, in_alarm / readings, faults, delays, float(np.concatenate(windows).mean()))
