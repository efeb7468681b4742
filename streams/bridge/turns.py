"""Noticing that several machines share a stream: a field that is not in its name takes turns."""

from dataclasses import dataclass

from streams.formats.files.cells.dates import is_time
from streams.formats.files.cells.kinds import unit_of
from streams.formats.files.cells.numbers import is_number

#: The most fields to follow, and values to remember of each. In a larger fleet, those still come round.
_MOST_FIELDS, _MOST_VALUES = 50_000, 16
#: A value that comes back for so few messages took a turn, and scores 2. One that lasts is a state: -1.
_TURN, _ENOUGH = 2, 20


@dataclass(slots=True)
class _Field:
    known: set[str]
    last: str
    run: int = 1
    has_come_back: bool = False
    score: int = 0


class Turns:
    def __init__(self) -> None:
        self._fields: dict[tuple[str, str], _Field] = {}
        #: For each path that takes turns, what to tell the user.
        self.warnings: dict[str, str] = {}

    def see(self, stream: str, path: str, text: str) -> None:
        """The field at `path` held `text` beside a reading of `stream`."""
        if (field := self._fields.get((stream, path))) is None:
            if len(self._fields) < _MOST_FIELDS:
                self._fields[stream, path] = _Field({text}, text)
            return
        if text == field.last:
            field.run += 1
            return
        if field.has_come_back:
            field.score = max(0, field.score + (2 if field.run <= _TURN else -1))
        if field.score >= _ENOUGH:
            field.score = 0
            if path not in self.warnings and _may_be_name(text):
                self.warnings[path] = (
                    f"WARNING: the stream {stream!r} seems to mix several machines: its messages' {path!r}"
                    f" takes turns ({field.last!r}, {text!r}). To give each its own streams,"
                    f" start the bridge with --name-by {path!r}"
                )
        field.last, field.run, field.has_come_back = text, 1, text in field.known
        if len(field.known) < _MOST_VALUES:
            field.known.add(text)


def _may_be_name(text: str) -> bool:
    """A time of day and a measurement come round too."""
    return text.isdecimal() or not (is_time(text) or is_number(text) or unit_of(text))
