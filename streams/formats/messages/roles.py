"""Guessing which fields of sampled rows name a stream, hold a value, date it and qualify it."""

import math
import re
from collections import Counter, defaultdict
from functools import cached_property
from statistics import fmean, pvariance, variance
from typing import Any

from streams.formats import times
from streams.formats.messages import values
from streams.formats.messages.layout import of_record
from streams.formats.messages.message import SourceMessage
from streams.formats.messages.rows import ABSENT, Instant, MessageRow
from streams.formats.quality import OPC_DA, OPC_UA, is_good, spelling, standard_of
from streams.formats.states import is_usual

#: Words in the names of fields, each list from the most telling down.
NAMES = [
    "sensor",
    "tag",
    "stream",
    "signal",
    "metric",
    "channel",
    "node",
    "device",
    "machine",
    "asset",
    "equipment",
    "station",
    "host",
    "topic",
]
NAMES += [
    "name",
    "measurement",
    "parameter",
    "variable",
    "id",
    "uuid",
    "serial",
    "line",
    "site",
    "plant",
    "location",
    "type",
    "kind",
]
#: From here on a word may as well be that of a message's own number, so its values must repeat.
DOUBTFUL = NAMES.index("id")
#: Words for where a reading is taken, from the widest down, and for what is measured there.
_PLACES = ["plant", "site", "location", "line", "station", "machine", "asset", "equipment", "host", "device"]
_MEASURES = ["tag", "signal", "metric", "channel", "measurement", "parameter", "variable", "type", "kind"]
TIMES = ["source", "timestamp", "ts", "time", "t", "datetime", "at", "date"]
VALUES = ["value", "val", "v", "reading", "measurement"]
QUALITIES = ["quality", "q", "statuscode"]
_COUNTERS = ["id", "seq", "sequence", "sequencenumber", "offset", "version"]
#: The most distinct values that a sample of qualities has.
_FEW = 10
#: The share of rows that must have a field for it to name or date them.
_USUAL = 0.8
#: The years 2000 to 2100, in nanoseconds.
PLAUSIBLE = range(946_684_800 * 10**9, 4_102_444_800 * 10**9)


class SampledFields:
    """The sampled rows as columns. Items inherit the fields around them."""

    def __init__(self, rows: list[tuple[SourceMessage, MessageRow]], *, inherits: bool) -> None:
        self._rows = rows
        self._own = Counter(path for _, row in rows for path in row.scopes[0])
        counts = self._own + Counter(path for _, row in rows if inherits for path in row.scopes[1])
        usual = [path for path, count in counts.items() if count >= _USUAL * len(rows) and _writable(path)]
        self._columns = {path: self._column(path) for path in usual}

    def items(self) -> str | None:
        """The array of objects that holds the readings, if the message has no value of its own."""
        arrays = [path for path in self._columns if self._mostly(path, _is_array_of_objects)]
        return arrays[0] if arrays and not self._value else None

    def settings(self) -> dict[str, Any]:
        """`stream`, `value`, `time`, `quality` and `good`, as far as they can be told."""
        time, quality = self._time(), self.quality()
        names = self._names({time, self._value, quality.get("quality")})
        stream = "/".join(f"{{{path}}}" for path in names) or None
        if not self._own or self._value:  # a bare value or a single one cannot name its own stream
            stream = stream or "{topic}"
        value = self._value or self._fields({time, quality.get("quality"), *names})
        return {
            "stream": stream,
            "value": value and _setting(value),
            "time": time and _setting(time),
        } | quality

    def quality(self) -> dict[str, Any]:
        """A field with the name and the values of a quality. A ratio or a flow may have only the name."""
        for path, column in self._columns.items():
            if words_of(path)[-1] in QUALITIES or "".join(words_of(path)) in QUALITIES:
                stated = {spelling(value) for value in column if isinstance(value, str | int)}
                standards = set(map(standard_of, stated))
                if "0" in stated and (standards == {OPC_UA, None} or "status" in path.lower()):
                    return {"quality": path, "good": (OPC_UA,)}
                if self._mostly(path, lambda value: type(value) in (int, str) and value in (0, "0")):
                    return {"quality": path, "good": (OPC_DA,) if "192" in stated else (0,)}
                if any(is_good(text, ()) for text in stated) and len(stated) <= _FEW:
                    return {"quality": path} | ({"good": (OPC_DA,)} if OPC_DA in standards else {})
        return {}

    @cached_property
    def _value(self) -> str | None:
        numeric = [path for path in self._columns if path in self._own and self._mostly(path, _is_reading)]
        named = [path for path in numeric if path.rpartition(".")[2].lower() in VALUES]
        return named[0] if len(named) == 1 else None

    def _time(self) -> str | None:
        dated = [path for path in self._columns if self._mostly(path, _is_time)]
        # A bare number near 1.7e9 is taken for a time only if its name says so.
        dated = [
            path for path in dated if _rank(path, TIMES) < len(TIMES) or not self._mostly(path, _is_number)
        ]
        return min(dated, key=lambda path: (path not in self._own, _rank(path, TIMES)), default=None)

    def _names(self, taken: set[str | None]) -> list[str]:
        """The most telling field, and each further one that tells more streams apart."""
        labels = [path for path in self._columns if path not in taken and self._is_label(path)]
        labels.sort(key=lambda path: _rank(path, NAMES))
        columns = {_setting(path): self._columns[path] for path in labels if _rank(path, NAMES) < len(NAMES)}
        keys = [message.find(row, "key") for message, row in self._rows]
        if all(isinstance(key, str | int) and key != "" for key in keys) and (not columns or _repeats(keys)):
            columns["key"] = keys
        if not columns and self._value:
            columns = {_setting(path): self._columns[path] for path in labels[:1]}
        chosen: list[str] = []
        streams = 0
        for path in columns:
            found = len(set(zip(*(map(repr, columns[each]) for each in [*chosen, path]), strict=True)))
            if found > streams:
                chosen, streams = [*chosen, path], found
        return self._asset_first({path: columns[path] for path in chosen}, keys) if chosen[1:] else chosen

    def _asset_first(self, columns: dict[str, list[Any]], keys: list[Any]) -> list[str]:
        """A stream's name ends in its tag. Any two of the names, the scales and the key outvote the third."""
        readings = map(values.number, self._columns[self._value]) if self._value else ()
        sizes = defaultdict(list)
        for value, *stream in zip(readings, *columns.values(), strict=False):
            if value is not None and math.isfinite(value):
                sizes[tuple(map(repr, stream))].append(math.asinh(abs(value)))
        scales = {stream: fmean(own) for stream, own in sizes.items()}

        def like_a_tag(path: str) -> float:
            words = set(words_of(path))
            by_name = bool(words & {*_MEASURES}) - bool(words & {*_PLACES})
            is_key = list(map(str, columns[path])) == list(map(str, keys))
            return by_name + 1.5 * _sets_scale(scales, list(columns).index(path)) - 0.75 * is_key

        paths = sorted(columns, key=lambda path: _rank(path, _PLACES))
        tag = max(reversed(paths), key=like_a_tag)
        return sorted(paths, key=lambda path: path == tag)

    def _fields(self, taken: set[str | None]) -> tuple[str, ...] | None:
        """The numeric fields of a wide message, if some of its numbers are plainly no readings."""
        numeric = [path for path in self._own if path not in taken and self._mostly(path, _is_number)]
        kept = [path for path in numeric if words_of(path)[-1] not in _COUNTERS and not self._is_clock(path)]
        return tuple(filter(_writable, kept)) or None if kept != numeric else None

    def _is_clock(self, path: str) -> bool:
        return _rank(path, TIMES) < len(TIMES) and self._mostly(path, _is_time)

    def _is_label(self, path: str) -> bool:
        if self._mostly(path, _is_time) or "unit" in words_of(path):
            return False
        if not self._mostly(path, lambda value: isinstance(value, str) and not _is_number(value)):
            parts = words_of(path)
            is_id = parts[-1] in ("id", "no", "number", "serial") or (len(parts) == 1 and parts[0] in NAMES)
            if not is_id or not self._mostly(path, lambda value: type(value) in (int, str)):
                return False
        return _rank(path, NAMES) < DOUBTFUL or _repeats(self._columns[path])

    def _column(self, path: str) -> list[Any]:
        return [row.find(path) for _, row in self._rows]

    def _mostly(self, path: str, test: Any) -> bool:
        column = self._columns.get(path) or self._column(path)
        present = [value for value in column if value is not ABSENT and value is not None]
        return 2 * sum(map(test, present)) > len(present)


def words_of(path: str) -> list[str]:
    """`meta.sensorId` as meta, sensor, id."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", path)] or [""]


def _rank(path: str, words: list[str]) -> int:
    return min((words.index(word) for word in words_of(path) if word in words), default=len(words))


def _sets_scale(scales: dict[tuple[str, ...], float], part: int) -> bool:
    """Whether streams that share this part of their names are far more alike in scale than others."""
    groups = defaultdict(list)
    for stream, scale in scales.items():
        groups[stream[part]].append(scale)
    within = [variance(group) for group in groups.values() if len(group) > 1]
    return bool(within) and fmean(within) + 0.01 < pvariance(scales.values()) / 4


def _writable(path: str) -> bool:
    """Whether a setting can name `path`."""
    return bool(path) and path.isprintable() and not re.search(r"[{}*!\[\]]|^[.$]|:$", path)


def _setting(paths: Any) -> Any:
    """A path, or several, as a setting spells them."""
    if isinstance(paths, tuple):
        return tuple(map(_setting, paths))
    return f".{paths}" if of_record(paths) or paths == "field" else paths


def _repeats(column: list[Any]) -> bool:
    return len(column) == 1 or 2 * len(set(map(repr, column))) <= len(column)


def _is_reading(value: Any) -> bool:
    return _is_number(value) or is_usual(value)


def _is_number(value: Any) -> bool:
    return values.number(value) is not None


def _is_array_of_objects(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(each, dict) for each in value)


def _is_time(value: Any) -> bool:
    try:
        return isinstance(value, Instant) or times.parse(value) in PLAUSIBLE
    except ValueError:
        return False
