"""What a single cell or column name looks like."""

import re
import unicodedata
from collections import Counter
from enum import IntEnum, auto
from functools import lru_cache

from streams.formats.files.cells.dates import is_time
from streams.formats.files.cells.numbers import is_number

#: Ways to say that there is no value, in lower case.
MISSING = frozenset(
    {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "nil"}
    | {"", "\\n", "-", "--", "---", "?", "."}
)

_FAULT = re.compile(r"#[A-Z/0]+[!?]|[+-]?inf(inity)?|bad( input)?|error|no data|i/o timeout|comm fail", re.I)
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_ODD_SPACE = re.compile(r"[^\S\x00-\x7f]")
_INVISIBLE = re.compile("[\0\N{SOFT HYPHEN}\N{ZERO WIDTH SPACE}\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+")
_QUANTITY = re.compile(
    r"(?:-?(?P<money>[$€£¥])\s?)?(?P<number>[-+\N{MINUS SIGN}]?[\d.,]*\d(?:[eE][+-]?\d+)?)"
    r"(?:(?P<gap>\s?)(?P<unit>(?:[^\W\d_]|[%‰°℃$€£¥])(?:[^\W\d_]|[°/·²³%]){0,9}(?:[23](?:/\w{1,3})?)?))?"
)


class CellKind(IntEnum):
    #: Empty, or a word that stands in for a value.
    BLANK = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


@lru_cache(maxsize=1 << 15)  # the first rows are tried with each separator, and again for their roles
def kind(text: str) -> CellKind:
    if is_number(text):
        return CellKind.NUMBER
    if text.lower() in MISSING:
        return CellKind.BLANK
    if is_time(text):
        return CellKind.TIME
    return CellKind.BLANK if _FAULT.fullmatch(text) else CellKind.WORD


def commonest(counts: Counter[CellKind]) -> CellKind:
    """What a column mostly holds, where it is not blank."""
    best = max((CellKind.TIME, CellKind.NUMBER, CellKind.WORD), key=counts.__getitem__)
    return best if counts[best] else CellKind.BLANK


def unit_of(text: str) -> str | None:
    """The unit of a cell such as `5 bar`, `45%` or `$5`. `1A` and `2nd` are likelier to be names."""
    match = _QUANTITY.fullmatch(text) if len(text) < 64 else None
    if not match or bool(match["money"]) == bool(match["unit"]) or not is_number(match["number"]):
        return None
    is_short = re.fullmatch(r"[A-Za-z]|st|nd|rd|th", match["unit"] or "")
    is_name = match["number"].isdecimal() and not match["gap"] and is_short
    return None if is_name or is_time(text) else match["money"] or match["unit"]


def tidy(name: str) -> str:
    """A name with plain spaces, no padding and its accents composed, so that one name is one stream."""
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", name)).strip())


def key(name: str) -> str:
    """A column's name without case, punctuation or unit: `Time Stamp (UTC)` is `timestamp`."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name[:200])).casefold()


def words(name: str) -> list[str]:
    """A column's name in lower-case words, without its unit: `PT101.OPCQuality` is pt, 101, opc, quality."""
    return [word.lower() for word in _WORD.findall(_UNIT.sub("", name[:200]))]


def bracketed(name: str) -> str:
    """What a column's name ends with in brackets: the `ms` of `time [ms]`."""
    match = _UNIT.search(name[:200])
    return match[1].strip() if match else ""
