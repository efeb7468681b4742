"""What a model of `auto` in format 3 tells of a stream's past, as the records that format 4 judges it by."""

from typing import NamedTuple

import numpy as np

from streams.migrate.layouts import SERIES, STATISTICS, Bools, Floats, Records

_SIGNS = np.array([-1.0, 1.0])
#: About the largest of a few thousand standard normal values.
_FARTHEST = 3.3
#: A level is a median of medians, which takes out this share of the variance of independent readings.
_SMOOTHED = 0.88
#: A series is aged by whole blocks, so that an empty record is first filled from a whole one.
BLOCK, _OLDEST = 512, 2048
_EMPTY = np.array([1e300, -1e300])


class Past(NamedTuple):
    """One series of each stream. Bounds are `[stream, low and high]`, and NaN where they are not known."""

    #: The values that it has taken.
    age: Floats
    centre: Floats
    last: Floats
    level: Floats
    #: The sd of a move between readings.
    move: Floats
    readings: Floats
    levels: Floats
    steps: Floats
    jumps: Floats

    def unless(self, chosen: Floats | Bools, other: "Past") -> "Past":
        """`other` for the `chosen` streams."""
        return Past(*(np.where(chosen > 0, new.T, own.T).T for own, new in zip(self, other, strict=True)))

    def widened(self, other: "Past") -> "Past":
        bounds = ("readings", "levels", "steps", "jumps")
        return self._replace(**{name: union(getattr(self, name), getattr(other, name)) for name in bounds})

    def unknown(self) -> "Past":
        nothing = np.full_like(self.levels, np.nan)
        return self._replace(readings=nothing, levels=nothing, steps=nothing, jumps=nothing)


def union(bounds: Floats, other: Floats) -> Floats:
    return np.column_stack([np.fmin(bounds[:, 0], other[:, 0]), np.fmax(bounds[:, 1], other[:, 1])])


def either_way(size: Floats) -> Floats:
    return np.outer(size, _SIGNS)


def largest_peak(peaks: Records) -> Floats:
    """A peak is kept as a logarithm of 13 bits, the largest first. One may still be under way."""
    code = peaks["codes"].astype(np.int64) & 8191
    found: Floats = np.maximum(np.exp(code / 256 - 14) * (code > 0), np.abs(peaks["pending"]))
    return found


def error_at(forecast: Records, score: Floats | float) -> Floats:
    """The larger of the forecast's errors, down and up, that have this normal score before it is scaled."""
    square = np.square(score) + 0.9 * np.log((np.square(score) + 2) / 4.25)
    scale, shape = forecast["tails"][:, ::2].T, forecast["tails"][:, 1::2].T
    excess = scale * np.expm1(np.clip(shape * (square - 2.25) / 2, 0, 30)) / shape
    errors = np.abs(forecast["knots"][:, [0, -1]].T) + excess
    found: Floats = errors.max(axis=0) * forecast["sd"] * forecast["unit"]
    return found


def of_forecast(forecast: Records, age: Floats) -> Past:
    """What is plausible for a stream of this mean, sd, autoregression and tails."""
    mean, sd, echo = forecast["mean"], forecast["sd"], np.zeros((len(forecast), 24 + 64))
    echo[:, 24] = 1
    for at in range(25, echo.shape[1]):
        echo[:, at] = (forecast["phi"][:, ::-1] * echo[:, at - 8 : at]).sum(axis=1)
    noise = sd * forecast["unit"] * forecast["spread"]
    move, far = (noise * np.linalg.norm(echo[:, lag:] - echo[:, :-lag], axis=1) for lag in (1, 24))
    level_sd = np.sqrt(np.maximum(sd**2 - _SMOOTHED * move**2 / 2, (1 - _SMOOTHED) * sd**2))
    step_sd = np.sqrt(np.maximum(far**2 - _SMOOTHED * move**2, (1 - _SMOOTHED) * far**2))
    error = error_at(forecast, _FARTHEST)
    return Past(
        age=age,
        centre=mean,
        last=forecast["previous"],
        level=mean + sd * np.median(forecast["lags"], axis=1),
        move=move,
        readings=mean[:, None] + either_way(np.maximum(_FARTHEST * sd, error)),
        levels=mean[:, None] + either_way(_FARTHEST * level_sd),
        steps=either_way(np.maximum(_FARTHEST * step_sd, error * np.abs(echo[:, 24 + 12]))),
        jumps=either_way(np.maximum(_FARTHEST * move, error)),
    )


def of_peaks(series: Records, origin: Floats | float, unit: Floats, least: Floats | float) -> Past:
    """Version 2 kept the peaks of each statistic's distance from a centre, up and down, above a floor."""
    floor, centre = 0.4 * series["deviation"] + least + 1e-5, origin + unit * series["centre"]

    def reach(statistic: str, accepted: Floats | float) -> Floats:
        beyond = np.maximum(largest_peak(series[statistic]) - floor[:, None], 0) + accepted
        found: Floats = beyond[:, ::-1] * _SIGNS * unit[:, None]
        return found

    places = (series["seen"].astype(np.int64)[:, None] - np.arange(5)) % 5
    latest = np.take_along_axis(series["values"], places, axis=1)
    return Past(
        age=series["seen"],
        centre=centre,
        last=origin + unit * latest[:, 0],
        level=origin + unit * series["median"],
        move=unit * np.minimum(np.abs(np.diff(latest)).mean(axis=1) / 0.8, 1.8 * series["deviation"]),
        readings=centre[:, None] + reach("range", series["accepted"]),
        levels=centre[:, None] + reach("level", series["accepted"]),
        steps=reach("step", 0.0),
        jumps=np.full((len(series), 2), np.nan),
    )


def series_of(past: Past, home: Floats, least: Floats | float) -> Records:
    """A series that has been at its present level of late. A record that is not known fills itself."""
    series = np.zeros(len(home), SERIES)
    records, levels = series["records"], past.levels
    known = {"jump": past.jumps, "step": past.steps, "plain": union(past.readings, levels)}
    known |= dict.fromkeys(("level", "held", "drift"), levels)
    for name in STATISTICS:
        bounds = known.get(name, _EMPTY)
        records[name]["normal"] = records[name]["seen"] = np.where(np.isnan(bounds), _EMPTY, bounds)
        records[name]["newer"] = records[name]["older"] = _EMPTY
    for name in ("level", "held", "drift", "plain"):
        records[name]["value"] = past.level
    for ring in ("fasts", "levels", "slow_levels", "helds"):
        series[ring] = past.level[:, None]
    series["values"], series["fast"] = past.last[:, None], past.level
    series["age"] = np.clip(past.age // BLOCK * BLOCK, BLOCK, _OLDEST)
    series["was_normal"] = series["was_usual"] = series["age"]
    series["learned"] = np.minimum(past.age, _OLDEST)
    series["centre"], series["home"], series["least"] = past.centre, home, least
    # A mean that starts too high is slow to settle, and its record would be broken as it went on down.
    series["rises"] = series["falls"] = np.fmin(past.move / 3, np.ptp(past.steps, axis=1) / 12) ** 2
    series["moves"] = 0.8 * past.move
    series["grain"] = np.maximum(series["moves"], np.maximum(1e-12 * np.abs(past.last), 1e-150))
    series["floor"] = 0.1 * np.nan_to_num(levels[:, 1] - levels[:, 0]) + series["grain"] + least
    return series
