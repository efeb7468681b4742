"""Tell when a sensor has shifted, at the false-alarm rate that you ask for.

`watch` takes a whole table or file, and a `Detector` takes readings as they come. Both give the signals that
the `shiftwatch` command gives. `calibrate` learns from history. `design` and `run_length` work out a chart
with no readings at all.

>>> import numpy as np, shiftwatch
>>> pressure = np.random.default_rng(1).normal(4.0, 0.1, 900)
>>> pressure[600:] += 0.3
>>> [signal["side"] for signal in shiftwatch.watch({"pressure": pressure}, chart="cusum").signals]
['mean_up']
"""

from monitors.charts.solving.engine import run_length
from monitors.design.limits import design
from shiftwatch.calibration import Calibration, calibrate
from shiftwatch.detector import Detector
from shiftwatch.findings import Findings, watch
from shiftwatch.study import capability

__all__ = ["Calibration", "Detector", "Findings", "calibrate", "capability", "design", "run_length", "watch"]
