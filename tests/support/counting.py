"""Streams of counts through a monitor's detectors."""

import msgspec
import numpy as np

from monitors.detector.blueprints import blueprint_of
from monitors.detector.detectors import Detectors
from monitors.detector.settings import DetectorSettings


def blueprint(**keys):
    return blueprint_of(msgspec.convert({"name": "m"} | keys, DetectorSettings), {})


def watched(counts, sizes=None, **keys):
    """The detectors after a line of `counts` each, and their alarms."""
    counts = np.atleast_2d(counts).astype(float)
    bank = Detectors(blueprint(**keys | ({} if sizes is None else {"out_of": "lot"})))
    streams = np.repeat(bank.add(len(counts)), counts.shape[1])
    sides = None if sizes is None else np.broadcast_to(sizes, counts.shape).reshape(-1, 1).astype(float)
    return bank, [
        event for event in bank.update(streams, counts.ravel(), sides=sides) if event.kind == "alarm"
    ]


def spent(counts, sizes=None, *, learn, arl=500, **keys):
    """Each stream's false alarms, as a share of its budget."""
    _, alarms = watched(counts, sizes, arl=arl, after_alarm="restart", baseline={"learn": learn}, **keys)
    return (
        np.bincount([alarm.stream for alarm in alarms], minlength=len(counts))
        * arl
        / (counts.shape[1] - learn)
    )
