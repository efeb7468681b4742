"""Turning a reading into its forecast error: the cells of a modelled stream, and the filter over them.

The forecast is an autoregression about the baseline mean (Alwan and Roberts, 1988). For a wandering
stream the errors' own mean and size are followed too. Errors are in baseline sd until they are returned.
"""

import zlib

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import base, levelling
from monitors.baseline.base import AFTER_GAP, IN_ALARM, LARGEST_SCORE
from monitors.jit import Cells, Routine, kernel, part

ORDER = 8

MEAN, SD, FLAGS, FOLLOWED = range(4)
LEVEL = FOLLOWED + base.LEVEL
SPREAD = FOLLOWED + base.SPREAD
HOME = FOLLOWED + base.HOME
(
    QUANTUM,  # the width of the dither
    WEIGHT,  # of the newest reading in the level; 0 if the level is fixed
    UNIT,  # the usual size of an error
    GAP_UNIT,  # the same after a gap, when the last readings say nothing
    BIAS,  # the recent mean of the errors
    PREVIOUS,  # the last reading
    SUSPECT,  # 1 if its error was large
    FORECAST,  # what was expected in its place
    PHI,
) = range(FOLLOWED + base.FOLLOWED_CELLS, FOLLOWED + base.FOLLOWED_CELLS + 9)
LAGS = PHI + ORDER
CELLS = LAGS + ORDER

#: A wandering stream's errors are compared with about the last 100, and their size with the last 200.
BIAS_WEIGHT = 0.01
SPREAD_WEIGHT = 0.005
#: In an alarm the level is followed at least this closely, so that the clear knows where the stream is.
ALARM_WEIGHT = 0.15
#: No error moves what is followed by more than one of this many units would.
LARGE = 4.0
#: The mean absolute value of a standard normal variable.
MEAN_SIZE = 0.7978845608


@kernel
def dither(index: int) -> float:
    """Uniform on (-1/2, 1/2): a multiplicative hash of the reading's number."""
    bits = index & 0xFFFFFFFF
    for _ in range(3):
        bits = ((bits ^ (bits >> 16)) * 0x45D9F3B + 0x3C6EF372) & 0xFFFFFFFF
    return (bits ^ (bits >> 16)) / 2**32 - 0.5


@kernel
def residual(model: Cells, x: float, index: int, flags: int) -> float:
    """The error in forecasting `x`, in its usual size. The model then moves on past `x`."""
    sd = max(model[SD], 1e-150)
    now, unit = (x - model[MEAN]) / sd, model[UNIT] * model[SPREAD]
    older, persistence = model[BIAS], model[PHI]
    for lag in range(1, ORDER):
        older += model[PHI + lag] * model[LAGS + lag]
        persistence += model[PHI + lag]
    forecast = older + model[PHI] * model[LAGS]
    # A lone spike must not spoil the forecasts after it, which would echo it on the other side.
    if model[SUSPECT] and abs(now - older - model[PHI] * model[FORECAST]) < abs(now - forecast):
        model[LAGS] = model[FORECAST]
        forecast = older + model[PHI] * model[LAGS]
    # Nor is it a second fault when a stream in alarm jumps back to where it was.
    home = model[HOME] / sd
    back = flags & IN_ALARM and abs(now - forecast) > max(LARGE * unit, 2 * abs(now - home))
    if back:
        model[LEVEL] = model[HOME]
    if back or flags & AFTER_GAP:
        forecast, unit = model[LEVEL] / sd, model[GAP_UNIT]
        near = min(max(now, forecast - LARGE * unit), forecast + LARGE * unit)
        for lag in range(ORDER):
            model[LAGS + lag] = near
        if model[WEIGHT] > 0:
            model[BIAS] = (forecast if back else near) * (1 - persistence)
    error = (now - forecast + (model[QUANTUM] * dither(index) if model[QUANTUM] else 0.0)) / unit
    for lag in range(ORDER - 1, 0, -1):
        model[LAGS + lag] = model[LAGS + lag - 1]
    lone = abs(error) > LARGE and not model[SUSPECT]
    model[LAGS], model[FORECAST], model[SUSPECT], model[PREVIOUS] = now, forecast, abs(error) > LARGE, x
    if model[WEIGHT] > 0:
        bounded = min(max(error, -LARGE), LARGE)
        model[BIAS] += BIAS_WEIGHT * bounded * model[UNIT] * model[SPREAD]
        model[SPREAD] = max(model[SPREAD] * (1 + SPREAD_WEIGHT * (abs(bounded) / MEAN_SIZE - 1)), 1.0)
        weight = max(model[WEIGHT], ALARM_WEIGHT) if flags & IN_ALARM else model[WEIGHT]
        model[LEVEL] += weight * (x - model[MEAN] - model[LEVEL]) * (not lone)
    return min(max(error, -LARGEST_SCORE), LARGEST_SCORE)


@part
def bridging_residual(model: Cells, x: float, index: int, flags: int) -> float:
    """`residual`, but the one reading after a gap moves the followed mean of the errors only as far
    as the level is quick to move, or its noise would pass for a lasting shift."""
    bias = model[BIAS]
    error = residual(model, x, index, flags)
    if flags & AFTER_GAP:
        model[BIAS] = bias + min(2 * model[WEIGHT], 1.0) * (model[BIAS] - bias)
    return error


@part
def move_to(model: Cells, level: float) -> None:
    """Put a followed level where the stream is known to be."""
    persistence = 0.0
    for lag in range(ORDER):
        persistence += model[PHI + lag]
    model[LEVEL] = level - model[MEAN]
    model[BIAS] = model[LEVEL] / max(model[SD], 1e-100) * (1 - persistence)


def is_elsewhere(model: Floats, mean: float, alarmed: bool) -> bool:
    """Whether the `mean` of a steady stream's first readings after a repair is a new level."""
    gain = max(1 - model[PHI:LAGS].sum(), 1e-9)
    error = model[SD] * min(model[UNIT] / gain / levelling.FIRST**0.5, 1.0)
    return bool(levelling.has_moved(mean - model[MEAN], error, alarmed))


def shift(model: Floats, distance: float) -> None:
    """Move a steady stream's level. A wandering one's is followed anyway."""
    if not model[WEIGHT]:
        model[MEAN] += distance
        model[LAGS:CELLS] -= distance / model[SD] if model[SD] else model[LAGS:CELLS]


def step_response(model: Floats, count: int) -> Floats:
    """What a lasting step of one sd adds to each of the next `count` residuals."""
    response = 1 - np.cumsum(np.concatenate([[0], model[PHI:LAGS], np.zeros(count)]))[:count]
    if model[WEIGHT] > 0:
        kept = (1 - BIAS_WEIGHT) ** np.arange(count)
        response[1:] -= BIAS_WEIGHT * np.convolve(response, kept)[: count - 1]
    scaled: Floats = response / (model[UNIT] * model[SPREAD])
    return scaled


@Routine
def replay(model: Cells, readings: Cells, count: int) -> None:
    """Replace `count` readings by their residuals."""
    for index in range(count):
        readings[index] = residual(model, readings[index], index, 0)


def salt(readings: Floats) -> Floats:
    """A number for each line, to add to its readings' numbers so that no two streams share a dither."""
    return np.array([zlib.crc32(line.tobytes()) for line in readings], np.float64)
