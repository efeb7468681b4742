"""Finding the columns that say whether a reading can be trusted, and which of their codes mean good."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from streams.errors import UserError
from streams.formats.files.cells.kinds import MISSING, key, words
from streams.formats.files.cells.vocabulary import QUALITY, VALUE
from streams.formats.files.options import Caution, FileOptions, Note
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import distinct, listed
from streams.formats.messages.values import is_good, number, status_is_good

#: Words that make a name a quality's. The doubtful ones are also those of states, flows and counts.
_SURE = {"quality", "qual", "qc", "qf", "qualität", "validity", "valid", "invalid", "questionable"}
_SURE |= {"integrity", "dataintegrity", "substituted"}
_DOUBTFUL = {"status", "statuscode", "q", "flag", "good"}
#: Words that may stand beside those without naming a tag.
_FILLERS = {"opc", "ua", "da", "data", "is", "code", "detail", "name", "text", "string", "id", "tag", "value"}
#: What a tag's own value is called, beside its quality: `P1.PV` and `P1.Q`.
_OWN_VALUE = {*_FILLERS, *VALUE, "pv", "cv"}
_YES, _NO = ("1", "1.0", "-1", "true", "yes", "y", "valid"), ("0", "0.0", "false", "no", "n")
_BAD = re.compile(r"bad|uncertain|invalid|suspect|questionable|stale|error|fault|fail|comm|offline|missing")
_MOST_CODES = 20


class Quality(NamedTuple):
    column: int
    #: The codes that mean good. With none, they are the usual ones: Good, OK, true and OPC's.
    good: tuple[str | int | bool, ...]


class Qualities(NamedTuple):
    of_row: Quality | None
    #: By the column of the tag.
    of_tags: dict[int, Quality]
    #: Every column that holds qualities, used or not. None of them is a stream.
    columns: set[int]

    @property
    def used(self) -> list[int]:
        return [quality.column for quality in (self.of_row, *self.of_tags.values()) if quality]


def find_qualities(
    sample: Sample, among: list[int], numeric: list[int], options: FileOptions, note: Note, *, is_long: bool
) -> Qualities:
    named = [sample.need(name, "--quality-column") for name in options.quality_column]
    asked_for = set() if is_long else {sample.find(name) for name in options.columns}
    marked = [at for at in among if (_SURE | _DOUBTFUL) & set(_words(sample, at)) and at not in asked_for]
    marked = list(dict.fromkeys([*named, *sample.called(QUALITY, marked), *marked]))
    tags = _tags(sample, marked, [at for at in numeric if at not in marked])
    found: dict[int | None, Quality] = {}
    unclear: dict[int | None, int] = {}
    columns = set()
    for at in marked:
        if at not in tags and _rest(sample, at) and at not in named:
            continue  # `air quality` and `pump status` are about something else
        codes, tag = _codes(sample, at), tags.get(at)
        good = _good(_words(sample, at), codes, is_long or at in named)
        name = set(_words(sample, at))
        is_sure = bool(_SURE & name) or (tag is not None and "flag" in name)
        is_coded = is_sure or tag is not None or sample.keys[at] == "statuscode"
        # In a wide table, a quality of 97.5 is a measurement. In a long one, a status of E is a code.
        is_coded = is_coded and (is_long or number(next(iter(codes), "")) in (None, 0, 1))
        is_coded = is_coded or (is_long and bool(codes) and all(len(code) == 1 for code in codes))
        is_coded = is_coded and len(codes) <= _MOST_CODES
        if options.good and (at in named or (not named and (is_coded or good is not None))):
            good = options.good
        if good is None and at in named:
            raise UserError(f"{sample.file}: {_unclear(sample, at)}; pass --good CODE")
        if good is not None:
            found.setdefault(tag, Quality(at, good))
        elif is_coded:
            unclear.setdefault(tag, at)
        if good is not None or (is_coded and is_sure):
            columns.add(at)
    if doubts := [at for tag, at in unclear.items() if tag not in found]:
        others = f" (so too {listed(sample.names[at] for at in doubts[1:])})" if doubts[1:] else ""
        note(
            Caution(
                f"{_unclear(sample, doubts[0])}{others}, so no reading is left out for it; pass --good CODE"
            )
        )
    if options.good and not found:
        raise UserError(f"{sample.file}: no column looks like a quality; name it with --quality-column")
    return Qualities(found.get(None), {at: each for at, each in found.items() if at is not None}, columns)


def _unclear(sample: Sample, index: int) -> str:
    codes = listed(_codes(sample, index), 4)
    return f"the quality column {sample.names[index]!r} is ambiguous: systems differ on what {codes} means"


def _words(sample: Sample, index: int) -> list[str]:
    name = " ".join(words(sample.names[index])).replace("status code", "statuscode")
    return re.sub(r"(?=quality)|(?<=quality)|(?<=^is)(?=valid|good)", " ", name).split()


def _rest(sample: Sample, index: int) -> str:
    """What is left of a name without the words of a quality: the tag's name, if any."""
    return "".join(word for word in _words(sample, index) if word not in _SURE | _DOUBTFUL | _FILLERS)


def _tags(sample: Sample, marked: list[int], values: list[int]) -> dict[int, int]:
    """The value column that each quality column belongs to: by its name, or else by standing next to it."""
    stems: dict[str, int] = {}
    for at in values:
        whole = words(sample.names[at])
        for stem in (whole, [word for word in whole if word not in _OWN_VALUE]):
            stems.setdefault("".join(stem), at)
        stems.setdefault(key(sample.names[at]), at)
    repeats = Counter(sample.keys[at] for at in marked)
    tags: dict[int, int] = {}
    for at in marked:
        if rest := _rest(sample, at):
            tags |= {at: stems[rest]} if rest in stems else {}
        elif repeats[sample.keys[at]] > 1 and at - 1 in values:
            tags[at] = at - 1
    return tags


def _codes(sample: Sample, index: int) -> list[str]:
    """The different codes of a column, the commonest first."""
    texts, which = distinct(sample.rows.columns[index])
    ranked = (texts[at].lower() for at in np.argsort(-np.bincount(which), kind="stable"))
    return [code for code in dict.fromkeys(ranked) if code not in MISSING]


def _good(name: list[str], codes: list[str], is_expected: bool) -> tuple[str, ...] | None:
    """The codes that mean good, or None if neither the name nor the codes tell. A bare 0 or 1 does not."""
    said, is_sure = "".join(name), bool(_SURE & set(name))
    numbers = [value for code in codes if (value := number(code)) is not None]
    if not codes:
        return () if (is_sure or is_expected) and "valid" not in said else None
    if len(codes) > _MOST_CODES:
        return None
    if codes[0] in _YES + _NO and ("valid" in said or "questionable" in said):
        return _NO if "invalid" in said or "questionable" in said else _YES
    if len(numbers) == len(codes):
        if 192 in numbers and all(value.is_integer() for value in numbers) and "good" not in said:
            return () if is_sure or is_expected or numbers[0] in (0, 192) else None
        is_status = "statuscode" in said or max(numbers) >= 2**30
        if is_status and all(value == 0 or 2**16 <= value < 2**32 for value in numbers):
            return ("0", *(code for code in codes if status_is_good(int(float(code)))))
        return () if is_expected and any(is_good(code, ()) for code in codes) else None
    good = [code for code in codes if is_good(code, ()) or code == "valid"]
    bad = [code for code in codes if code not in good and (_BAD.match(code) or code.startswith("0x"))]
    if is_sure or is_expected or "good" in name:
        is_known = bool(good) or bad == codes
    else:  # a status of OK and ALARM, or of true and false, is a state
        is_known = len(good + bad) == len(codes) and "true" not in codes and bool(good)
    return (("valid",) if "valid" in good else ()) if is_known else None
