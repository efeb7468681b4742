"""Finding the columns that say whether a reading can be trusted, and which of their codes mean good."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from streams.errors import UserError
from streams.formats.files.cells.kinds import MISSING, CellKind, key, words
from streams.formats.files.cells.vocabulary import CIRCUMSTANCE, QUALITY, VALUE
from streams.formats.files.options import FileOptions
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import distinct, listed
from streams.formats.messages.values import number
from streams.formats.quality import OPC_DA, OPC_UA, Good, code_in, is_good, spelling, standard_of

#: Words that make a name a quality's. The doubtful ones are also those of states, flows and counts.
_SURE = {"quality", "qual", "qc", "qf", "qualität", "validity", "valid", "invalid", "questionable"}
_SURE |= {"integrity", "dataintegrity", "substituted", "suspect", "stale"}
_DOUBTFUL = {"status", "statuscode", "q", "flag", "good", "bad"}
#: Words that may stand beside those without naming a tag.
_FILLERS = {"opc", "ua", "da", "data", "is", "code", "detail", "name", "text", "string", "id", "tag", "value"}
#: What a tag's own value is called, beside its quality: `P1.PV` and `P1.Q`.
_OWN_VALUE = {*_FILLERS, *VALUE, "pv", "cv"}
#: Under these names, it is the readings marked true that are not good.
_NEGATIVE = {"invalid", "questionable", "substituted", "suspect", "stale", "bad"}
_YES, _NO = ("1", "1.0", "-1", "true", "yes", "y", "valid"), ("0", "0.0", "false", "no", "n")
_BAD = re.compile(
    r"\b(bad|uncertain|invalid|suspect|questionable|stale|error|fault|fail|comm|offline|missing|down|disabled)"
)
_MOST_CODES = 20
#: What OPC DA servers send: the kinds of bad, the kinds of uncertain, good, and good by a local override.
_DA_CODES = {*range(33), *range(64, 96), 192, 216}


class Quality(NamedTuple):
    column: int
    #: The codes that mean good. With none, they are the usual ones: Good, OK, true and OPC's.
    good: Good
    #: Whether `good` is only the one code that the column has held so far, so that any other is ambiguous.
    is_assumed: bool = False


class Qualities(NamedTuple):
    of_row: list[Quality]
    #: By the column of the tag.
    of_tags: dict[int, Quality]
    #: Every column that holds qualities, used or not. None of them is a stream.
    columns: set[int]

    @property
    def used(self) -> list[int]:
        return [quality.column for quality in (*self.of_row, *self.of_tags.values())]


def find_qualities(
    sample: Sample, among: list[int], numeric: list[int], options: FileOptions, *, is_long: bool
) -> Qualities:
    named = [sample.need(name, "--quality-column") for name in options.quality_column]
    asked_for = set() if is_long else {sample.find(name) for name in options.columns}
    marked = [at for at in among if (_SURE | _DOUBTFUL) & set(_words(sample, at)) and at not in asked_for]
    marked = list(dict.fromkeys([*named, *sample.called(QUALITY, marked), *marked]))
    unmarked = [at for at in among if at not in marked and at not in asked_for]
    evident = {at: word for at in unmarked if (word := _evident(sample, at))}
    by_name = {sample.keys[at]: word for at, word in evident.items() if sample.keys[at]}
    evident = {at: by_name[sample.keys[at]] for at in unmarked if sample.keys[at] in by_name} | evident
    values = [at for at in numeric if at not in marked and at not in evident]
    readings = [at for at in values if sample.kind(at) == CellKind.NUMBER]
    is_one_tag = len(readings) == 1
    if not (is_long or is_one_tag):  # beside several tags, OK and fault are a machine's states
        evident = {at: word for at, word in evident.items() if readings and word == "quality"}
    tags = _tags(sample, marked, values) | _evident_tags(sample, list(evident), readings)
    found: dict[int | None, list[Quality]] = {}
    unclear: dict[int | None, int] = {}
    columns = set()
    for at in (*marked, *evident):
        if at not in tags and _rest(sample, at) and at not in named and at not in evident:
            continue  # `air quality` and `pump status` are about something else
        codes, tag = _codes(sample, at), tags.get(at)
        said = [evident[at]] if at in evident else _words(sample, at)
        good, name = _good(said, codes, is_long or at in named), set(said)
        is_sure = bool(_SURE & name) or (tag is not None and "flag" in name)
        is_coded = is_sure or tag is not None or sample.keys[at] == "statuscode"
        # In a wide table, a quality of 97.5 is a measurement. In a long one, a status of E is a code.
        is_coded = is_coded and (is_long or number(next(iter(codes), "")) in (None, 0, 1))
        is_coded = is_coded or (is_long and bool(codes) and all(len(code) == 1 for code in codes))
        # The status of one tag, such as ok, alarm and fault, is a quality, though not a plain one.
        is_mixed = any(map(_BAD.search, codes)) and any(map(_is_good, codes))
        is_coded = is_coded or ((is_long or is_one_tag) and is_mixed)
        is_coded = is_coded and len(codes) <= _MOST_CODES
        if options.good and (at in named or (not named and (is_coded or good is not None))):
            good = good if _NEGATIVE & name and good and at not in named else options.good
        if good is None and at in named:
            raise ambiguous(sample.file, sample.names[at], codes)
        if good is not None:
            found.setdefault(tag, []).append(Quality(at, good))
        elif is_coded and (is_sure or tag is None):  # `pump status` beside `pump` is its state
            unclear.setdefault(tag, at)
        if good is not None or (is_coded and is_sure):
            columns.add(at)
    for tag, at in unclear.items():
        if tag not in found:
            if len(codes := _codes(sample, at)) > 1:
                raise ambiguous(sample.file, sample.names[at], codes)
            found[tag] = [Quality(at, tuple(codes), is_assumed=True)]
            columns.add(at)
    if options.good and not found:
        raise UserError(f"{sample.file}: no column looks like a quality; name it with --quality-column")
    return Qualities(
        found.pop(None, []), {at: each[0] for at, each in found.items() if at is not None}, columns
    )


def ambiguous(place: str, name: str, codes: list[str]) -> UserError:
    return UserError(
        f"{place}: the quality column {name!r} is ambiguous: systems differ on which of {listed(codes, 4)} is"
        f" good; pass --good CODE (or opcua, or opcda), or --ignore {name!r} to chart every reading"
    )


def _words(sample: Sample, index: int) -> list[str]:
    name = " ".join(words(sample.names[index])).replace("status code", "statuscode")
    return re.sub(r"(?=quality)|(?<=quality)|(?<=^is)(?=valid|good|bad)", " ", name).split()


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


def _evident(sample: Sample, index: int) -> str | None:
    """What a column would be called, `quality` or `status`, if its codes alone show that it is one."""
    is_verdict = set(words(sample.names[index])) & CIRCUMSTANCE - {"state"}  # on a part, not on its reading
    if is_verdict or sample.keys[index] in VALUE or not 0 < len(set(sample.cells[index])) <= _MOST_CODES:
        return None
    has_fractions = sample.kind(index) == CellKind.NUMBER and None in map(code_in, sample.cells[index])
    if (has_fractions and not sample.counts[index][CellKind.WORD]) or not (codes := _codes(sample, index)):
        return None
    numbers = [code_in(code) for code in codes]
    if numbers[0] == 192 and _DA_CODES.issuperset(numbers):
        return "quality"
    if numbers[0] == 0 and len(codes) > 1 and all(n and n >> 30 and not n & 0xFFFF for n in numbers[1:]):
        return "quality"  # of OPC UA
    good = [code for code in codes if re.match(r"good(?!s)|ok\b", code)]
    bad = list(filter(_BAD.search, codes))
    if good and good[0].startswith("good") and {*good, *bad} == {*codes}:
        return "quality"
    return "status" if good and bad else None


def _evident_tags(sample: Sample, evident: list[int], values: list[int]) -> dict[int, int]:
    """Each such column is of the tag on its left if there are several, or if its name holds the tag's."""
    return {
        at: at - 1
        for at in evident
        if at - 1 in values
        and (len(evident) > 1 or {*words(sample.names[at - 1])} < {*words(sample.names[at])})
    }


def _codes(sample: Sample, index: int) -> list[str]:
    """The different codes of a column, the commonest first."""
    texts, which = distinct(sample.rows.columns[index])
    ranked = (spelling(texts[at]) for at in np.argsort(-np.bincount(which), kind="stable"))
    return [code for code in dict.fromkeys(ranked) if code not in MISSING]


def _good(name: list[str], codes: list[str], is_expected: bool) -> Good | None:
    """The codes that mean good, or None if neither the name nor the codes tell. A bare 0 or 1 does not."""
    said, is_sure = "".join(name), bool(_SURE & set(name))
    if _NEGATIVE & set(name) and set(codes) <= {*_YES, *_NO}:
        return _NO
    if not codes:
        return () if (is_sure or is_expected) and "valid" not in said else None
    if len(codes) > _MOST_CODES:
        return None
    if codes[0] in _YES + _NO and "valid" in said:
        return _YES
    numbers = [code_in(code) for code in codes if number(code) is not None or code.startswith("0x")]
    if len(numbers) == len(codes):
        standards, is_hex = set(map(standard_of, codes)) - {None}, codes[0].startswith("0x")
        if None in numbers or (not is_hex and "good" in said):
            return None
        is_named = is_sure or is_expected or is_hex or "statuscode" in said
        if OPC_DA in standards and (
            192 in numbers or ((is_hex or is_expected) and any(map(_is_good, codes)))
        ):
            return (OPC_DA,) if is_named or numbers[0] in (0, 192) else None
        is_status = standards == {OPC_UA} and (is_named or any(code and code >= 2**30 for code in numbers))
        return (OPC_UA,) if is_status or ("statuscode" in said and numbers == [0]) else None
    good = [code for code in codes if _is_good(code) or code == "valid"]
    bad = [code for code in codes if code not in good and (_BAD.match(code) or code_in(code) is not None)]
    if is_sure or "good" in name:
        is_known = bool(good) or bad == codes
    elif is_expected:
        is_known = len(good + bad) == len(codes) or set(codes) <= {"true", "false"}
    else:  # a status of OK and ALARM, or of true and false, is a state
        is_known = len(good + bad) == len(codes) and "true" not in codes and bool(good)
    return (("valid",) if "valid" in good else ()) if is_known else None


def _is_good(code: str) -> bool:
    return bool(is_good(code, ()))
