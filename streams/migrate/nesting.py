"""How a monitor's model was wrapped in format 3, and the same model as format 4 wraps it."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streams.migrate import auto_models, layouts
from streams.migrate.auto_models import Streams, Watch
from streams.migrate.layouts import KINDS, PATTERN, REMAINDER, Floats, lines_of, named, width_of
from streams.migrate.steps import Plain

_HOURS = {None: 0, "day": 24, "week": 168}
#: The first cells of an hourly cycle: mean, sd, flags, the last reading, and that less the cycle.
_CYCLIC = 5
_PIECES = ("residuals", "normal_scores", "ties")


class Nesting(NamedTuple):
    """From the outside in: by kind, the remainder after drivers, an hourly cycle, and the model itself."""

    kinds: bool
    remainder: bool
    hours: int
    core: int


class Conversion:
    """For one monitor, whose settings have their defaults filled in, and the version that it had."""

    def __init__(self, monitor: Plain, version: int) -> None:
        baseline, kind = monitor["baseline"], monitor["kind"]
        drivers, given = monitor["explained_by"], baseline.get("mean") is not None
        self._monitor, self.version, self._cycle = monitor, version, baseline.get("cycle")
        self.is_auto = monitor["chart"] == "auto" and kind != "count" and not monitor.get("out_of")
        modelled = any(map(baseline.get, _PIECES)) or baseline.get("level") in ("auto", "free")
        finds, cycle = self.is_auto and not given, bool(self._cycle)
        asked = kind in ("counter", "angle", "state") or bool(monitor.get("range"))
        has_kinds = asked or (version > 1 and (finds or cycle)) or (cycle and bool(monitor.get("timezone")))
        has_kinds &= kind != "count"
        expects = finds and bool(drivers) and not cycle
        core = width_of(layouts.MODELLED) + version - 1 if modelled else 3
        self.was = Nesting(
            kinds=has_kinds,
            remainder=bool(drivers) and not (expects and version > 1),
            hours=_HOURS[self._cycle] * (bool(drivers) or not has_kinds),
            core=width_of(layouts.ADAPTIVE if version > 1 else layouts.TUNED) if self.is_auto else core,
        )
        self._salts = modelled and version == 1 and not self.is_auto
        self.changes = self.is_auto or self._salts or self.was.hours > 0
        #: Whether the remainder is now outermost, and if not, whether the kinds are.
        self.inverted = bool(drivers) and cycle
        self.by_kind = not self.inverted and kind != "count" and (finds or asked or cycle)
        pinned = {"fixed": 1, "free": -1}.get(baseline.get("level") or "", int(given))
        driven = expects and drivers not in ("*", ["*"])
        self._watch = Watch(pinned, given, expects, driven, baseline.get("learn") or 1000)

    @property
    def old_width(self) -> int:
        kinds, remainder, hours, core = self.was
        wrapping = kinds * (width_of(KINDS) + layouts.TABLE_CELLS[self._cycle])
        return wrapping + remainder * width_of(REMAINDER) + bool(hours) * (_CYCLIC + hours) + core

    def models(self, old: Floats, streams: Streams) -> Floats:
        was, cells = self.was, layouts.TABLE_CELLS[self._cycle]
        widths = (was.kinds * width_of(KINDS), was.remainder * width_of(REMAINDER), bool(was.hours) * _CYCLIC)
        parts = np.split(old.copy(), np.cumsum([*widths, was.core, was.hours]), axis=1)
        old_head, remainder, cyclic, old_core, profile, old_table = parts
        core = self._core(old_core, streams, remainder)
        head, table = old_head, old_table
        if was.hours or not was.kinds:
            head, table = _plain_level(old_core, cyclic, streams), np.zeros((len(old), cells))
        if was.hours:
            _as_pattern(head, table, np.roll(_quarters(profile), self._offset(streams.time), axis=1))
            core[:, 2] = core[:, 2].astype(np.int64) | cyclic[:, 2].astype(np.int64) & 2048
        if was.hours and was.kinds:  # a stream that no driver explained keeps its kind and its pattern
            alone = named(remainder, REMAINDER)["alone"] > 0
            head[alone], table[alone] = old_head[alone], old_table[alone]
        if self.is_auto:
            for outer in (head, remainder):
                outer[:, :1] += (core[:, :1] - old_core[:, :1])[:, : outer.shape[1]]
            head[:, 2] = core[:, 2]
            auto_models.suit_kinds(core, named(head, KINDS))
        if self.inverted:
            return np.hstack([remainder, head, core, table])
        inner = core if self._watch.expects else np.hstack([remainder, core])
        return np.hstack([head, inner, table]) if self.by_kind else inner

    def gathered(self, scratch: Floats, count: int, time: float, pace: float) -> Floats:
        """What a stream that has learned from `count` readings now keeps. `time` is that of the last."""
        was, head = self.was, np.zeros(layouts.GATHERING_CELLS)
        if self._watch.given or not (self.inverted if was.kinds else self.by_kind):
            return scratch
        if was.kinds:
            values, times, expected = scratch[len(head) :][: 3 * count].reshape(-1, 3).T
            return np.column_stack([values, expected, np.floor(times)]).ravel()
        width = 3 if was.remainder else 2 if was.hours else 1
        kept, head[1] = scratch[: width * count].reshape(-1, width), count
        times = kept[:, -1] if width > 1 else np.floor(time - pace * np.arange(count)[::-1])
        return np.concatenate([head, np.column_stack([kept[:, 0], times, kept[:, 1 : width - 1]]).ravel()])

    def _core(self, old: Floats, streams: Streams, remainder: Floats) -> Floats:
        if not self.is_auto:
            return np.pad(old, ((0, 0), (0, int(self._salts))))
        if self.version > 1:
            return auto_models.of_version_2(old, self._watch, streams)
        before = named(remainder, REMAINDER) if self._watch.expects else None
        return auto_models.of_version_1(old, self._watch, streams, before)

    def _offset(self, times: Floats) -> int:
        """The quarters of an hour by which the monitor's clocks are ahead of the old cycle's, in UTC."""
        ahead = datetime.fromtimestamp(np.nanmax(times, initial=1.77e15) / 1e6, self.zone).utcoffset()
        return int(ahead.total_seconds() // 900) if ahead else 0

    @property
    def zone(self) -> tzinfo:
        name = self._monitor.get("timezone") or "UTC"
        if fixed := re.fullmatch(r"(?i:UTC|GMT)?([+-])(0?\d|1[0-4]):?(\d\d)?", name):
            return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)))
        return UTC if name == "UTC" else ZoneInfo(name)


def _plain_level(core: Floats, cyclic: Floats, streams: Streams) -> Floats:
    """The head of a stream that is charted as it comes."""
    head = np.zeros(len(core), KINDS)
    for name in ("previous", "low", "high", "code", "suspect", "hole_from", "hole_to"):
        head[name] = np.nan
    head["mean"], head["sd"], head["flags"] = (cyclic if cyclic.size else core)[:, :3].T
    if cyclic.size:
        head["previous"], head["charted"], head["sent"] = cyclic[:, [3, 3, 4]].T
    head["latest"], head["tick"], head["step"] = streams.time, streams.pace, 6 * head["sd"]
    return lines_of(head)


def _quarters(hourly: Floats) -> Floats:
    """Each quarter of an hour from a Monday's midnight on. The hours began with 1970, on a Thursday."""
    hourly = np.roll(hourly, 72, axis=1)
    rise = np.roll(hourly, -1, axis=1) - hourly
    return (hourly[..., None] + rise[..., None] * np.arange(4) / 4).reshape(len(hourly), -1)


def _as_pattern(head: Floats, table: Floats, quarters: Floats) -> None:
    """A pattern keeps whole numbers of 13 bits, four to a cell, and three bits for each day's profile."""
    pattern, swing = np.zeros(len(head), PATTERN), np.ptp(quarters, axis=1)
    pattern["trough"], pattern["swing"] = quarters.min(axis=1), np.maximum(swing, 1e-300)
    pattern["noise"], pattern["scale"] = head[:, 1], 1
    pattern["days"] = sum(day << 3 * day for day in range(quarters.shape[1] // 96))
    whole = np.rint((quarters - pattern["trough"][:, None]) / pattern["swing"][:, None] * 8191)
    packed = (whole.astype(np.int64).reshape(len(head), -1, 4) << 13 * np.arange(4)).sum(axis=2)
    cells = np.hstack([lines_of(pattern), packed])
    table[:, : cells.shape[1]] = cells * (swing > 0)[:, None]
    head.view(KINDS)[:, 0]["shape"] = 2 * (swing > 0)
