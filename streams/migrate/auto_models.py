"""Both versions of the model of `auto` in format 3, as the one of format 4."""

from typing import NamedTuple

import numpy as np

from streams.migrate import past
from streams.migrate.layouts import (
    ADAPTIVE,
    AUTO,
    STATISTICS,
    TUNED,
    Bools,
    Floats,
    Records,
    lines_of,
    named,
    width_of,
)
from streams.migrate.past import Past

NO_ALARM, MEAN_UP, MEAN_DOWN, SPREAD_UP, SPREAD_DOWN = range(-1, 4)
_IRREGULAR, _EARNED, _GIVEN = range(3)
_NEWS = 2
#: The statistic that an open alarm is put down to, by its side, for a steady stream and for any other.
_CAUSES = np.array([[15, 16, 17, 18], [STATISTICS.index("level")] * 2 + [STATISTICS.index("noise"), 11]])
#: Bits of the statistics: all, those that judge where a stream is, and the CUSUMs of its mean.
_EVERY, _OF_PLACE, _MEAN_CUSUMS = (1 << 19) - 1, 0b1100011010, 0b1111 << 13
_WANDERS, _DRIFTS, _SLOW, _OF_REST = 128, 256, 512, 4096
#: The CUSUMs that a wandering level cannot earn: all but those of its jumps.
_SLOW_CUSUMS = 0b1111 << 15
#: A series is known by the place of its first cell.
_REST_AT, _OLD_REST_AT = width_of(AUTO), width_of(ADAPTIVE) - width_of(ADAPTIVE["rest"])
_READING_AT = _REST_AT - width_of(AUTO["hours"]) - width_of(AUTO["reading"])


class Watch(NamedTuple):
    """What a monitor's settings say of its models."""

    #: 1 if `level = "fixed"`, -1 if it is "free", else 0.
    pinned: int
    given: bool
    #: Whether a reading comes with an expected value, and whether that is from named drivers.
    expects: bool
    driven: bool
    learn: int


class Streams(NamedTuple):
    """What is known of each stream beside its model."""

    #: The side of the alarm that its chart has open, and that chart's six CUSUMs.
    side: Floats
    cusums: Floats
    #: The factor by which its alarms or its calibration had raised its limits.
    raised: Floats
    #: Its latest time and its interval, in microseconds.
    time: Floats
    pace: Floats


def of_version_1(lines: Floats, watch: Watch, streams: Streams, remainder: Records | None) -> Floats:
    """A `remainder` stood before a model that had drivers. Nothing is then known of its readings."""
    old, model = named(lines, TUNED), np.zeros(len(lines), AUTO)
    wanders, own = old["weight"] > 0, past.of_forecast(old, np.full(len(old), watch.learn))
    home = old["mean"] + wanders * np.where(streams.side >= 0, old["home"], old["level"])
    own = own._replace(
        levels=past.union(own.levels, own.levels + (home - own.centre)[:, None]),
        readings=past.union(own.readings, own.readings + (home - own.centre)[:, None]),
    )
    regular = ~wanders & (streams.raised <= 1) & (old["sd"] > 0)
    model["exact"] = _GIVEN if watch.given else np.where(regular, _EARNED, _IRREGULAR)
    other = own.unknown()._replace(age=np.zeros(len(old)))
    if remainder is not None:
        model["of_rest"], model["unexplained"] = 1 - remainder["alone"], remainder["skipped"]
        expected = model["expected"] = remainder["mean"] - old["mean"]
        other = other._replace(last=own.last + expected, level=own.level + expected, centre=home + expected)
    watch = watch._replace(driven=True)  # whatever explained it, only the rest was watched
    _begin(model, old, watch, np.zeros(len(old)))
    # It was following what looks like a counter, which would break the records of its level for ever.
    trending = wanders & (np.diff(old["lags"]) <= 0).all(axis=1) & (old["lags"][:, -1] > 1.5)
    trending &= (old["lags"][:, 0] > old["lags"][:, -1]) & (streams.side < 0)
    _let_roam(model, trending)
    of_rest = model["of_rest"]
    homes = np.where(of_rest, other.centre, home), home
    pasts = own.unless(of_rest, other), other.unless(of_rest, own)
    return _finished(model, pasts, homes, of_rest > 0, old["moved"], watch, streams)


def of_version_2(lines: Floats, watch: Watch, streams: Streams) -> Floats:
    old, model = named(lines.copy(), ADAPTIVE), np.zeros(len(lines), AUTO)
    forecast, unit, of_rest = old["forecast"], old["unit"], old["of_rest"]
    for name in ("range", "step", "level"):  # a peak that is still under way may be the open alarm's fault
        for series in ("reading", "rest"):
            old[series][name]["pending"][streams.side >= 0] = 0
    old["jump"]["pending"][streams.side >= 0] = old["still"]["pending"][streams.side >= 0] = 0
    model["exact"] = np.array([_GIVEN, _EARNED, _IRREGULAR, _IRREGULAR])[old["limits"].astype(np.int64)]
    model["of_rest"], model["unexplained"] = of_rest, old["unforecast"]
    reading = past.of_peaks(old["reading"], old["origin"], unit, 0.0)._replace(last=old["previous"])
    rest = past.of_peaks(old["rest"], 0.0, unit, 0.2 * old["reading"]["deviation"] * (not watch.driven))
    model["expected"] = (reading.last - rest.last) * (rest.age > 0)

    # The forecast says how one of the two moves between readings, and what a short history has not yet shown.
    own = reading.unless(of_rest, rest)
    likely = past.of_forecast(forecast, own.age)
    score = (past.largest_peak(old["jump"]).max(axis=1) - 1) * forecast["width"]
    span = np.ptp(own.readings, axis=1)
    jump = np.minimum(past.error_at(forecast, score) + 2 * likely.move, span)
    own = own._replace(move=likely.move, jumps=past.either_way(np.where(forecast["sd"] > 0, jump, span)))
    own = own.unless((model["exact"] != _IRREGULAR) | (own.age < past.BLOCK), own.widened(likely))
    own = own.unless(own.age == 0, likely._replace(last=likely.centre))
    rest = rest.unless(rest.age < past.BLOCK / 2, rest.unknown())
    reading, rest = own.unless(of_rest, reading), rest.unless(of_rest, own)

    on_rest = (old["leader"] == _OLD_REST_AT) | ((old["leader"] == 0) & (of_rest > 0))
    explained = np.where(on_rest, reading.level - rest.level + rest.centre, reading.centre)
    homes = np.where(of_rest, explained, old["mean"] + old["home"]), rest.centre
    still = (past.largest_peak(old["still"]) - 3) / np.maximum(forecast["still"], 1e-9)
    _begin(model, forecast, watch, still)
    model["forecast"]["salt"] = old["salt"]
    model["watched"][(forecast["weight"] > 0) & (watch.pinned >= 0)] -= _SLOW_CUSUMS
    return _finished(model, (reading, rest), homes, on_rest, old["moved"], watch, streams)


def suit_kinds(lines: Floats, head: Records) -> None:
    """Set what the kind of each stream, which `head` states, means for its new model."""
    model, is_state = lines[:, : width_of(AUTO)].view(AUTO)[:, 0], head["kind"] >= 3
    model["exact"][is_state], model["watched"][is_state] = _GIVEN, _MEAN_CUSUMS
    _let_roam(model, (head["kind"] == 2) & np.isinf(head["anchor_at"]))  # an angle that goes right round
    # Levels and patterns hid how long a stream stands still, so its next readings are to show that.
    model["still_run"]["ended"][(head["shape"] > 0) & (model["still_run"]["length"] == 0)] = -1000


def _let_roam(model: Records, chosen: Bools) -> None:
    model["pinned"][chosen], model["watched"][chosen] = -1, _EVERY & ~_OF_PLACE


def _begin(model: Records, forecast: Records, watch: Watch, longest_still: Floats) -> None:
    """Fill in the forecast, the runs, and what the settings say."""
    for name in TUNED.names or ():
        model["forecast"][name] = forecast[name]
    unsaid = _DRIFTS | _SLOW | _WANDERS * (watch.pinned >= 0)
    model["sd"] = forecast["sd"]
    model["flags"] = (forecast["flags"].astype(np.int64) & ~unsaid) + _OF_REST * model["of_rest"]
    model["pinned"], model["watched"] = watch.pinned, _EVERY
    _let_roam(model, model["pinned"] < 0)
    model["driven"] = model["of_rest"] * watch.driven
    # The evidence in a still reading was 0.5 log(runs) over the baseline's longest run, or 0 with no runs.
    known, still = forecast["still"] > 0, model["still_run"]
    longest = np.maximum(0.5 * np.log(watch.learn / 10) / np.maximum(forecast["still"], 1e-9), longest_still)
    still["normal"] = still["seen"] = np.ceil(np.clip(longest, 0, None)) * known
    still["ended"], still["near"] = 10 * known, known


def _finished(
    model: Records,
    pasts: tuple[Past, Past],
    homes: tuple[Floats, Floats],
    on_rest: Bools,
    moved: Floats,
    watch: Watch,
    streams: Streams,
) -> Floats:
    """Add the series of the readings and of the rest. `homes` are where they were before an open alarm."""
    forecast, alarmed, both = model["forecast"], streams.side >= 0, []
    steady = (model["exact"] != _IRREGULAR) & (forecast["weight"] == 0)
    shared = 0.0 if watch.driven else 0.1 * np.nan_to_num(np.ptp(pasts[0].readings, axis=1) / 6)
    for own, home, least in zip(pasts, homes, (0.0, shared), strict=True):
        # Where a stream is with no alarm open is normal, and before an alarm it was somewhere normal.
        here = own._replace(levels=past.union(own.levels, np.column_stack([own.level, own.level])))
        own = own.unless(~alarmed & ~np.isnan(own.levels[:, 0]), here)
        home = np.where(alarmed, np.fmin(np.fmax(home, own.levels[:, 0]), own.levels[:, 1]), own.level)
        both.append(past.series_of(own, home, least))
    reading, rest = both
    rest["age"] *= pasts[1].age > 0
    model["unexplained"] = np.maximum(model["unexplained"], rest["age"] == 0) if watch.expects else -1
    usual = np.where(steady, forecast["mean"], np.where(model["of_rest"], rest["home"], reading["home"]))
    model["mean"] = usual + model["expected"] * model["of_rest"]
    for series, place, chosen in ((reading, _READING_AT, ~on_rest), (rest, _REST_AT, on_rest)):
        if len(rows := np.flatnonzero(alarmed & chosen)):
            episodes, own_series = model[rows], series[rows]
            episodes["series"], episodes["cusums"][:, :6] = place, streams.cusums[rows]
            _open(episodes, own_series, streams.side[rows].astype(np.int64), steady[rows], moved[rows])
            model[rows], series[rows] = episodes, own_series
    model["reading"] = reading
    span = np.nan_to_num(np.ptp(pasts[0].readings, axis=1))
    model["hours"]["origin"] = reading["centre"]
    model["hours"]["unit"] = np.maximum(reading["grain"], span / 1e3) / 16
    return np.hstack([lines_of(model), lines_of(rest)]) if watch.expects else lines_of(model)


def _open(model: Records, series: Records, side: Records, steady: Records, moved: Floats) -> None:
    """Begin the episodes of open alarms, with what holds each open for as long as its fault lasts."""
    level, records = series["fast"], series["records"]
    low, high = records["level"]["normal"].T
    model["episode"], model["side"], model["marked"] = _NEWS, side, 1
    model["sides"] = 1 << side | (level > high) << MEAN_UP | (level < low) << MEAN_DOWN
    model["statistic"] = _CAUSES[1 - steady, side]
    model["cusums"] *= (model["exact"] != _IRREGULAR)[:, None]
    model["was"], model["now"], model["onset"], model["began"] = series["home"], level, 1, -1e300
    model["reach"] = np.max([np.abs(level - series["home"]), np.abs(moved), series["floor"]], axis=0)
    model["last_alarms"][np.arange(len(side)), side] = series["age"]
    series["faulty_newer"] = series["faulty_older"] = _OF_PLACE
    wild, still = side == SPREAD_UP, model["still_run"]
    usual = np.log(series["grain"][wild])[:, None] + [-0.3, 0.3]
    records["noise"]["normal"][wild] = records["noise"]["seen"][wild] = usual
    series["moves"][wild] *= 3
    still["length"] = (still["normal"] + 64) * (side == SPREAD_DOWN)
    still["ended"][side == SPREAD_DOWN] = 10
