"""Cells -> floats, with either decimal mark and any thousands separator.

`1,5` and `1,234.5` say for themselves which mark is the decimal one. `1,234` does not: it takes its meaning
from the rest of the file, and where the file cannot tell, or later says otherwise, reading stops.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import Bools, Floats
from streams.errors import UserError
from streams.formats.files.rows import Column, cell, distinct, edge_bytes, mask, raw_text, respelled, shown

_OTHER = {".": ",", ",": "."}
#: This many numbers with one decimal mark make it the file's habit. Fewer may be typing slips.
_HABIT = 10
#: So many in one column may be slips, even beside cells that could be read either way.
_SLIPS = 2
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_EITHER_WAY = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_SIMPLE = rf"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+){_EXPONENT}"
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '])(?:[0-9]{2,3}\2)*[0-9]{3})(?:([.,])([0-9]*))?")
#: As accountants and some ERP systems write it: (1.5) or 1.5-
_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")
#: What an instrument writes before the end of its range: >100 or <0.5
_BOUND = r"^\s*(?:[<>]=?|[≤≥])\s*"
_IP_ADDRESS = re.compile(r"([0-9]{1,3}\.){3}[0-9]{1,3}")
_IS_SIMPLE = re.compile(_SIMPLE).fullmatch
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}", "-'")
_MAX_CHARACTERS = 400


class Spelling(NamedTuple):
    #: The number as Python writes it.
    text: str
    #: The decimal mark that it shows or implies, if any.
    mark: str | None
    grouped: bool = False


def spelled(text: str) -> Spelling | None:
    """Take apart a number as people write it. A lone point or comma counts as the decimal mark."""
    if len(text) > _MAX_CHARACTERS:
        return None
    if not text.isascii():
        if any(character.isdigit() and not character.isdecimal() for character in text):
            return None  # 10 squared is not 102
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()
    if text[:1] in "<>≤≥":
        text = re.sub(_BOUND, "", text)
    if text[:2] in ("+ ", "- "):  # loggers pad a number after its sign
        text = text[0] + text[1:].lstrip()
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if _IS_SIMPLE(text):
        return Spelling(text.replace(",", "."), "." if "." in text else "," if "," in text else None)
    match = _GROUPED.fullmatch(text)
    if not match or match[2] == match[3] or _IP_ADDRESS.fullmatch(text):
        return None
    whole, separator, mark, fraction = match.groups()
    return Spelling(f"{whole.replace(separator, '')}.{fraction or 0}", mark or _OTHER.get(separator), True)


def is_number(text: str) -> bool:
    return len(text) <= _MAX_CHARACTERS and bool(_IS_SIMPLE(text) or spelled(text))


class Numbers:
    """Reads the number cells of one file, and remembers what they showed of its decimal mark."""

    def __init__(
        self, decimal: str | None, separator: str | None, note: Callable[[str], None], has_units: bool = False
    ) -> None:
        self._has_units = has_units
        self._given = decimal
        self._separator = separator
        self._note = note
        #: How many cells proved each mark to be the decimal one.
        self._proofs: Counter[str] = Counter()
        #: For each mark met in a cell like `1,234`: whether it was read as decimal, and that cell.
        self._taken: dict[str, tuple[bool, str]] = {}
        self._was_plain, self._has_bounds = True, False

    def read(self, cells: Column, rows: int, place: Callable[[int], str]) -> Floats:
        """The value of each cell, or NaN. `cells` is whole columns of `rows` cells, one after another."""
        if self._was_plain and (values := self._plain(cells)) is not None:
            return values
        cells = pc.ascii_trim_whitespace(cells)
        cells = self._at_bounds(cells, place)
        values = np.full(len(cells), np.nan)
        filled = mask(pc.greater(pc.binary_length(cells), 0))
        simple = _matching(cells, _SIMPLE, filled)
        marked = {mark: simple & mask(pc.match_substring(cells, mark)) for mark in _OTHER}
        unsure = _matching(cells, _EITHER_WAY, marked["."] | marked[","])
        values[simple] = _floats(pc.replace_substring(cells.filter(simple), ",", "."))
        values[filled & ~simple] = self._unusual(cells.filter(filled & ~simple))
        for mark, has_it in marked.items():
            self._proofs[mark] += int(np.count_nonzero(has_it & ~unsure))
            if self._given == _OTHER[mark]:
                values[has_it & ~unsure] = np.nan
        for mark, has_it in marked.items():
            if (here := has_it & unsure).any():
                if mark not in self._taken:
                    small = simple & ~marked["."] & ~marked[","] & (np.abs(values) < 1000)
                    telling = small | (~np.isnan(values) & ~here & (~simple | marked[_OTHER[mark]]))
                    has, mixed, tells = (
                        np.asarray(each.reshape(-1, rows).any(1)) for each in (here, small, telling)
                    )
                    first = int(here.argmax())
                    example = f"{place(first)}: {shown(cell(cells, first))}"
                    self._take(mark, bool((has & mixed).any()), bool(tells[has].all()), example)
                if not self._taken[mark][0]:
                    # `5,875` is no thousands in a column of `6,25` and `5,5`, whatever other columns hold.
                    own = (has_it & ~unsure).reshape(-1, rows)[here.reshape(-1, rows).any(1)]
                    if not self._given and own.sum(1).max() > _SLIPS:
                        raise _ambiguous(self._taken[mark][1], mark)
                    values[here] = _floats(pc.replace_substring(cells.filter(here), mark, ""))
        self._check_taken()
        self._was_plain = bool(np.isnan(values[~simple]).all())  # Arrow is slow to fail
        return values

    def _at_bounds(self, cells: Column, place: Callable[[int], str]) -> Column:
        """A reading beyond a range is at least as far out as the range's end, and is read as that."""
        text = raw_text(cells)
        if text.isascii() and b"<" not in text and b">" not in text:
            return cells
        if not self._has_bounds and (found := mask(pc.match_substring_regex(cells, _BOUND + r"\W?\d"))).any():
            self._has_bounds, first = True, int(found.argmax())
            self._note(
                f"a reading such as {shown(cell(cells, first))} ({place(first)}) is charted at its bound"
            )
        return pc.replace_substring_regex(cells, _BOUND, "")

    def _plain(self, cells: Column) -> Floats | None:
        """The short way: for words, and for numbers with no mark but one that is settled to be decimal."""
        text = raw_text(cells)
        marks = [mark for mark in _OTHER if mark.encode() in text]
        if len(marks) > 1 or not all(map(self._is_settled, marks)):
            return None
        cells = respelled(cells, text.replace(b",", b".")) if marks == [","] else cells
        cells = pc.ascii_trim_whitespace(cells) if b" " in text else cells
        is_number = edge_bytes(cells, last=True) - np.uint8(ord("0")) < 10
        try:
            if is_number.all():
                return _floats(cells)
            words, values = raw_text(cells.filter(~is_number)), np.full(len(cells), np.nan)
            if not words.isascii() or re.search(rb"\d", words):
                return None
            values[is_number] = _floats(cells.filter(is_number))
        except pa.ArrowInvalid:
            return None
        return values

    def _is_settled(self, mark: str) -> bool:
        if self._given:
            return mark == self._given
        return self._taken[mark][0] if mark in self._taken else self._proofs[mark] >= _HABIT

    def _unusual(self, cells: Column) -> Floats:
        texts, which = distinct(cells)
        values = np.full(len(texts), np.nan)
        for index, number in enumerate(map(spelled, texts)):
            if number is None or (self._given and number.mark == _OTHER[self._given]):
                continue
            values[index] = float(number.text)
            if number.mark and number.grouped:
                self._proofs[number.mark] += _HABIT
        return values[which]

    def _is_decimal(self, mark: str) -> bool | None:
        """What the file has shown so far of a lone `mark` before three digits."""
        if self._given:
            return mark == self._given
        mine, other = self._proofs[mark], self._proofs[_OTHER[mark]]
        if not other:
            return True if mine else None
        return mine >= _HABIT if (mine >= _HABIT) != (other >= _HABIT) else None

    def _take(self, mark: str, beside_small_integers: bool, own_columns_tell: bool, example: str) -> None:
        decimal = self._is_decimal(mark)
        if decimal is None and not self._proofs[_OTHER[mark]]:
            if mark == "." and self._separator == ",":
                decimal = True
            elif not beside_small_integers and (mark == "." or self._separator == ";"):
                decimal = True
                self._note(f"{mark!r} is taken for the decimal mark (--decimal names it)")
        # Two programs may have written one table, so thousands need more proof than another column's habit.
        is_usual = self._given or own_columns_tell or (mark == self._separator and not self._has_units)
        if decimal is None or not (decimal or is_usual):
            raise _ambiguous(example, mark)
        self._taken[mark] = decimal, example

    def _check_taken(self) -> None:
        for mark, (decimal, example) in self._taken.items():
            if self._proofs[_OTHER[mark]] and self._is_decimal(mark) != decimal:
                raise _ambiguous(example, mark)


def _ambiguous(example: str, mark: str) -> UserError:
    return UserError(
        f"{example} is ambiguous: in this file {mark!r} could be the decimal mark or set off thousands;"
        " pass --decimal . or --decimal ,"
    )


def _matching(cells: Column, pattern: str, among: Bools) -> Bools:
    matches = among.copy()
    matches[among] = mask(pc.match_substring_regex(cells.filter(among), f"^{pattern}$"))
    return matches


def _floats(cells: Column) -> Floats:
    # Arrow's parser rounds correctly, as Python's does, so the two agree to the last bit.
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
