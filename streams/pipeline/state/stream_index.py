"""Which stream has which row in one monitor's bank."""

import re
from collections.abc import Callable

import numpy as np

from monitors.arrays import Bools, Ints, grown
from monitors.detector.calibration import Calibrated, CalibratedStream, name_of
from streams.formats.columns import Spans
from streams.pipeline.state.names import Names

#: Joins a stream's name and its recipe into one key. No name holds it, since it is not UTF-8.
RECIPE_MARK = b"\xff"


def matcher(patterns: str | tuple[str, ...]) -> Callable[[str], object]:
    """A test for globs in which only `*` and `?` are special, since tag names are full of brackets."""

    def translate(pattern: str) -> str:
        first, *rest = (re.escape(part).replace(r"\?", ".") for part in pattern.split("*"))
        # Each middle part is matched once and for all, so that no name can make this slow.
        return (
            first
            + "".join(f"(?>.*?{part})" for part in rest[:-1])
            + "".join(f".*{part}" for part in rest[-1:])
        )

    listed = (patterns,) if isinstance(patterns, str) else patterns
    return re.compile(
        "|".join(f"(?:{translate(pattern)})" for pattern in listed) or "(?!)", re.DOTALL
    ).fullmatch


def stream_and_recipe(key: bytes) -> tuple[str, str | None]:
    """The two parts of a key."""
    stream, marked, recipe = key.partition(RECIPE_MARK)
    return stream.decode(), recipe.decode() if marked else None


class StreamIndex:
    """Keys are numbers in `names`. They get rows in the order first seen, up to `capacity()`."""

    def __init__(self, names: Names, patterns: str | tuple[str, ...], capacity: Callable[[], int]) -> None:
        self.names = names
        self._capacity = capacity
        self._matches = None if patterns == "*" else matcher(patterns)
        self._verdicts = np.zeros(0, np.int8)  # by key: 1 if it matches, -1 if not, 0 if not yet tried
        self._rows = np.zeros(0, np.int64)  # by key
        self._keys = np.zeros(0, np.int64)  # by row
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def matching(self, keys: Ints) -> Bools | None:
        """Which of `keys` are this monitor's; None if it takes every stream."""
        if self._matches is None:
            return None
        self._verdicts = grown(self._verdicts, len(self.names))
        verdicts = self._verdicts.take(keys)
        if not verdicts.all():
            untried = np.unique(keys[verdicts == 0])
            streams = (stream_and_recipe(key)[0] for key in self.names.texts(untried))
            self._verdicts[untried] = [1 if self._matches(stream) else -1 for stream in streams]
            verdicts = self._verdicts.take(keys)
        return verdicts > 0

    def rows(self, keys: Ints) -> Ints:
        """The row of each key, or -1."""
        self._rows = grown(self._rows, len(self.names), -1)
        return self._rows.take(keys)

    def enrol(self, keys: Ints, *, capped: bool = True) -> int:
        """Give rows to `keys`, which have none but may repeat, while there is room. Returns how many."""
        room = max(0, self._capacity() - self._size) if capped else len(keys)
        if not room:
            return 0
        new = keys[np.sort(np.unique(keys, return_index=True)[1])[:room]]
        rows = np.arange(self._size, self._size + len(new))
        self._size += len(new)
        self._keys = grown(self._keys, self._size)
        self._keys[rows], self._rows[new] = new, rows
        return len(new)

    def keys(self, rows: Ints) -> Ints:
        """The key of each row."""
        return self._keys[rows]

    def spans(self, rows: Ints) -> Spans:
        """The key of each row, as bytes."""
        return self.names.spans(self._keys[rows])

    def streams(self, rows: Ints) -> list[tuple[str, str | None]]:
        """The stream and recipe of each row."""
        return [stream_and_recipe(key) for key in self.names.texts(self._keys[rows])]

    def taught(self, rows: Ints, calibrated: Calibrated | None) -> list[CalibratedStream | None]:
        """What a calibration has for each row."""
        if calibrated is None:
            return [None] * len(rows)
        return [calibrated.streams.get(name_of(*each)) for each in self.streams(rows)]

    def find(self, patterns: str | tuple[str, ...]) -> Ints:
        """The rows whose streams match."""
        rows, matches = np.arange(self._size), matcher(patterns)
        return rows[[bool(matches(stream)) for stream, _ in self.streams(rows)]] if self._size else rows
