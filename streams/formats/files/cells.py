"""What a single cell or column name looks like."""

import re
import unicodedata
from enum import Enum, auto

from streams.formats.files.dates import is_time
from streams.formats.files.numbers import is_number

#: Ways to say that there is no value, in lower case.
MISSING = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "none",
        "nil",
        "\\n",
        "-",
        "--",
        "---",
        "?",
        ".",
    ]
)

_FAULT = re.compile(r"#[A-Z/0]+[!?]|[+-]?inf(inity)?|bad( input)?|error|no data|i/o timeout|comm fail", re.I)
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")


class Kind(Enum):
    #: Empty, or a word that stands in for a value.
    BLANK = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


def kind(text: str) -> Kind:
    if is_number(text):
        return Kind.NUMBER
    if text.lower() in MISSING:
        return Kind.BLANK
    if is_time(text):
        return Kind.TIME
    return Kind.BLANK if _FAULT.fullmatch(text) else Kind.WORD


def tidy(name: str) -> str:
    """A name without padding, and with its accents composed, so that one name is one stream."""
    return unicodedata.normalize("NFC", name.replace("\0", "").strip())


def key(name: str) -> str:
    """A column's name without case, punctuation or unit: `Time Stamp (UTC)` is `timestamp`."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name[:200])).casefold()


def bracketed(name: str) -> str:
    """What a column's name ends with in brackets: the `ms` of `time [ms]`."""
    match = _UNIT.search(name[:200])
    return match[1].strip() if match else ""
