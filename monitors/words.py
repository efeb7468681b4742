"""Booleans and state words as float64 codes, so that they travel in the same columns as numbers.

A code lies far beyond any value that a bank accepts as a number, so nothing can take it for a measurement.
Letter case, and the difference between a space, a dash and an underscore, are not kept.

>>> word_of(code_of("Running")), word_of(code_of(True)), bool(is_word(code_of("off"))), bool(is_word(1e9))
('running', 'true', True, False)
"""

import hashlib
import re
from functools import lru_cache
from typing import Any

import numpy as np

from monitors.arrays import Floats

#: Codes are the 2**52 floats from here up to twice this.
FIRST_CODE = 2.0**400
_UNIT = FIRST_CODE / 2**52
_ALPHABET = " abcdefghijklmnopqrstuvwxyz0123456789"
#: A word of up to this many letters is kept whole. Of a longer one, the first few and a hash are.
_WHOLE, _KEPT, _HASH_BITS = 9, 4, 30
_HASHED = 2**51

_PAIRS = """true false, on off, yes no, open closed, opened shut, high low, active inactive, enabled disabled,
running stopped, run stop, started halted, up down, online offline, connected disconnected, locked unlocked,
occupied unoccupied, detected clear, wet dry, full empty, energized deenergized, ein aus, marche arret"""
_OTHERS = """abort aborted aborting alarm armed auto automatic away backwash blocked boost busy changeover
charging cleaning clearing close closing complete completed completing cool cooling cooldown critical defrost
degraded disarmed discharging dosing draining drying eco emergency estop execute executing failed fault
faulted faulty feeding filling finished forward hand healthy heat heating held hold holding home idle
interlocked interrupted jammed loaded loading local maintenance manual mixing moving normal ok opening
operating operational pause paused producing production pumping purge purging ready remote reset resetting
reverse rinsing service setup shutdown sleep standby start starting startup starved stopping suspended
suspending trip tripped unholding unloaded unloading unsuspending waiting warmup warning washing working"""

#: Words that are states wherever they are met.
VOCABULARY = frozenset(re.findall(r"\w+", f"{_PAIRS} {_OTHERS}"))


def plain(text: str) -> str:
    """A word as it is compared: in lower case, with one space for each run of separators."""
    return " ".join(re.split(r"[\s_-]+", text.casefold())).strip()


@lru_cache(maxsize=4096)
def code_of(word: str | bool) -> float:
    """The code of a word or a boolean."""
    text = plain(str(word))
    if len(text) <= _WHOLE and set(text) <= set(_ALPHABET):
        return FIRST_CODE + _pack(text) * _UNIT
    start = re.split("[^ a-z0-9]", text)[0][:_KEPT]
    digest = int.from_bytes(hashlib.blake2s(text.encode(errors="replace"), digest_size=4).digest())
    return FIRST_CODE + (_HASHED + (_pack(start) << _HASH_BITS) + digest % (1 << _HASH_BITS)) * _UNIT


def word_of(code: float) -> str:
    """The word behind a code. Of a long word that is not in the vocabulary, only the start is known."""
    number = int((code - FIRST_CODE) / _UNIT)
    if number < _HASHED:
        return _unpack(number)
    return _KNOWN.get(code) or _unpack((number - _HASHED) >> _HASH_BITS) + "..."


def is_word(values: Any) -> Any:
    """Whether a value is a code, or which values of an array are."""
    return (values >= FIRST_CODE) & (values < 2 * FIRST_CODE)


def as_numbers(values: Floats) -> Floats:
    """The values with 1 for true, on or running, 0 for their opposites, and NaN for other words."""
    words = is_word(values)
    if not words.any():
        return values
    truth = np.where(np.isin(values, _TRUE), 1.0, np.where(np.isin(values, _FALSE), 0.0, np.nan))
    return np.where(words, truth, values)


def _pack(text: str) -> int:
    return sum(_ALPHABET.index(letter) * len(_ALPHABET) ** place for place, letter in enumerate(text))


def _unpack(number: int) -> str:
    letters = (_ALPHABET[number // len(_ALPHABET) ** place % len(_ALPHABET)] for place in range(_WHOLE))
    return "".join(letters).rstrip()


_KNOWN = {code_of(word): word for word in VOCABULARY}
_TRUE, _FALSE = np.array([[code_of(word) for word in pair.split()] for pair in _PAIRS.split(",")]).T
