"""SenML packs in JSON: RFC 8428, section 4."""

from collections.abc import Iterator
from typing import Any

from monitors.arrays import NO_TIME
from streams.formats import times
from streams.formats.messages import values
from streams.formats.messages.outline import Outline
from streams.formats.messages.rejects import MAX_NAME_BYTES, Refused, shown
from streams.formats.messages.rows import Fields, Instant, MessageRow, object_at
from streams.formats.states import may_be_state

_VERSION = 10
RELATIVE_BELOW = 2**28
_BASE = ("bn", "bt", "bu", "bv", "bs", "bver")
_TYPES = dict.fromkeys(("bn", "n"), (str,)) | dict.fromkeys(("bt", "t", "bv", "bver"), (int, float))


def rows(document: Any, now: int) -> Iterator[MessageRow]:
    """The pack's resolved records. Relative times count from `now`, so that a replay gives the same."""
    if not isinstance(document, list):
        raise Refused("malformed", f"a SenML pack must be an array, not {shown(document)}")
    base: Fields = {}
    for each in document:
        record = _checked(object_at(each, "a SenML record"))
        base |= {key: record[key] for key in _BASE if key in record}
        if record.keys() <= set(_BASE):
            continue
        resolved = {
            "n": base.get("bn", "")[: MAX_NAME_BYTES + 1] + record.get("n", ""),
            "u": record.get("u", base.get("bu")),
            "v": _value(record, base),
            "t": _time(base.get("bt", 0), record.get("t", 0), now),
        }
        yield MessageRow((base | record | resolved,))


def _checked(record: Fields) -> Fields:
    for key, value in record.items():
        if key.endswith("_"):
            raise Refused("malformed", f"the SenML field {shown(key)} must be understood, and is not")
        if key in _TYPES and type(value) not in _TYPES[key]:
            raise Refused("malformed", f"the SenML field `{key}` cannot be {shown(value)}")
    if record.get("bver", _VERSION) > _VERSION:
        raise Refused("malformed", f"SenML version {shown(record['bver'])} is later than {_VERSION}")
    return record


def _value(record: Fields, base: Fields) -> Any:
    if (
        "v" not in record
    ):  # data, a running sum, or text that spells a number is a value, but not one to chart
        if may_be_state(state := record.get("vb", record.get("vs"))) and values.number(state) is None:
            return state
        return [] if record.keys() & {"vs", "vb", "vd", "s"} else None
    number, offset = values.number(record["v"]), values.number(base.get("bv"))
    return record["v"] if number is None or offset is None else offset + number


def _time(base: float, offset: float, now: int) -> Instant:
    try:
        time = times.from_epoch(base, "s") + times.from_epoch(offset, "s")
        if time >= RELATIVE_BELOW * 10**9:
            return Instant(times.from_epoch(time, "ns"))
        return Instant(NO_TIME if now == NO_TIME else times.from_epoch(now + time, "ns"))
    except ValueError as error:
        raise Refused("bad_time", f"SenML times are in seconds: {error}") from None


def _usual_rows(document: Any, found: Fields) -> list[MessageRow] | None:
    """The scanner adds the base value to a number itself."""
    record = _checked(object_at(document[0], "a SenML record"))
    quoted = record.pop("bv", None) is not None and isinstance(record.get("v"), str)
    usual = list(rows(document, 0))
    return None if quoted or any(not row.find("n") for row in usual) else usual


OUTLINE = Outline(
    is_array=True,
    scopes=("",),
    aliases={"v": ("v", "vb", "vs", ""), "t": ("",), " bn": ("bn",), " n": ("n",)},
    joined={"n": ((" bn", ""), (" n", ""))},
    derived=("n", "u", "v", "t"),
    carried=_BASE,
    by_value=("bver",),
    by_type=(*_BASE, "t", "u", "s", "vd", "ut"),
    closed=True,
    parse=_usual_rows,
)
