"""Which booleans and words are readings. Other text is a label, or a sensor's way to report a fault."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

from monitors.words import VOCABULARY, code_of, plain
from streams.formats.columns import Wanted

_LONGEST = 64
#: A stream whose name ends with one of these may hold any word.
_NAMES_A_STATE = re.compile(r"(state|status|mode|phase|zustand)\W*$", re.IGNORECASE)
_NO_STATE = frozenset(["na", "n/a", "nan", "null", "none", "nil", "unknown", "unavailable", "bad", "no data"])


def is_usual(value: Any) -> bool:
    """Whether `value` is a state whatever its stream is called."""
    return isinstance(value, bool) or (may_be_state(value) and plain(value) in VOCABULARY)


def may_be_state(value: Any) -> bool:
    if isinstance(value, str):
        return len(value) <= _LONGEST and any(map(str.isalpha, value)) and plain(value) not in _NO_STATE
    return isinstance(value, bool)


def names_a_state(stream: str) -> bool:
    return bool(_NAMES_A_STATE.search(stream[-_LONGEST:]))


class StateWords:
    """What `wanted` asks for."""

    def __init__(self, wanted: Wanted) -> None:
        self.usual = wanted.states
        #: Whether any word at all is a reading.
        self.any = wanted.states or bool(wanted.worded)
        self._patterns = wanted.worded
        self._of_labels = tuple(
            each for each in wanted.worded if each.rpartition("/")[2] not in wanted.context
        )
        #: Whether a word that stands beside the numbers of a wide message can be a reading.
        self.among_numbers = bool(self._of_labels)
        #: And whether one in a wide message with no numbers can.
        self.alone = bool(wanted.worded)

    def code(self, stream: str, value: Any) -> float | None:
        """The code of a value that stands where a reading should, or None if it is no state."""
        if not may_be_state(value):
            return None
        known = self.usual and (is_usual(value) or names_a_state(stream))
        return code_of(value) if known or _matches(stream, self._patterns) else None

    def code_of_field(self, stream: str, value: Any, *, alone: bool = False) -> float | None:
        """The same for a field of a wide message, which is a label unless a monitor asks for it.

        What gates a monitor is no stream of its own, unless it comes `alone`, with no number beside it.
        """
        patterns = self._patterns if alone else self._of_labels
        return code_of(value) if _matches(stream, patterns) and may_be_state(value) else None


@lru_cache(maxsize=65_536)
def _matches(stream: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(stream, pattern.replace("[", "[[]")) for pattern in patterns)
