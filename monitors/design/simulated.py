"""For the author of a chart: finding the limit that meets a budget, from simulated run lengths."""

from monitors.charts.solving.simulated import calibrate, checked, extrapolate

__all__ = ["calibrate", "checked", "extrapolate"]
