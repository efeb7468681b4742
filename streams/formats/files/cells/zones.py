"""The zone that a time's letters state, or its column's name: `Date Time, GMT+02:00`, `time_utc`."""

import re
from datetime import datetime, tzinfo
from functools import lru_cache

from streams.formats import times
from streams.formats.files.options import Caution, Note

#: Hours east of UTC. CET, EET and WET are left to the zone database, which gives them their summer time.
_HOURS = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8}
_HOURS |= {"HST": -10, "CEST": 2, "MESZ": 2, "EEST": 3, "WEST": 1, "SAST": 2, "JST": 9, "KST": 9, "SGT": 8}
_HOURS |= {"HKT": 8, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_SPELLINGS = re.compile(
    r"(?i:utc|gmt) ?[+-] ?\d[\d:]*|[+-]\d\d:\d\d|[A-Z][a-z]+(?:/[A-Z][\w+-]+)+"
    r"|(?<![A-Za-z])(?:(?i:utc|gmt)|[A-Z]{2,4})(?![A-Za-z])|(?<=[a-z])(?:UTC|Utc)"
)
#: These stand for more than one zone, or only say that the time is local.
_UNCLEAR = re.compile(r"\b(CST|IST|BST|AST|ADT|LST|LT|MEZ|[ECMP]T|(?i:local))\b")


def zone_named(column: str) -> str | None:
    """The zone in a column's name, as `--timezone` would spell it."""
    for text in _SPELLINGS.findall(column[:200].replace("\N{MINUS SIGN}", "-")):
        name = f"{_HOURS[text]:+03}:00" if text in _HOURS else text.replace(" ", "")
        name = "UTC" if name.upper() in ("UTC", "GMT") else name
        try:
            times.zone(name)
        except ValueError:
            continue
        return name
    return None


def zone_of(column: str, given: str | None, note: Note) -> str:
    """The zone of a column's times that name none themselves."""
    stated = zone_named(column)
    if given and stated and given != stated:
        note(f"{column!r} names the zone {stated}, but is read in {given} as asked")
    elif not given and stated not in (None, "UTC"):
        note(f"{column!r} is read in the zone {stated} (--timezone names another)")
    elif not given and not stated and (unclear := _UNCLEAR.search(column.replace("_", " "))):
        told = f"{unclear[0]!r} in {column!r} is not one zone, so UTC is assumed (--timezone names the zone)"
        note(Caution(told))
    return given or stated or "UTC"


@lru_cache(maxsize=256)
def offset_of(letters: str, zone: tzinfo, year: int) -> float | None:
    """The hours east of UTC that the letters after a time stand for. `zone` has the first say."""
    for month in (1, 7):
        moment = datetime(year, month, 15, tzinfo=zone)
        if moment.tzname() == letters and (offset := moment.utcoffset()) is not None:
            return offset.total_seconds() / 3600
    return (_HOURS | {"WET": 0, "CET": 1, "MEZ": 1, "EET": 2, "MSK": 3}).get(letters)
