"""The ways that people spell a date and a time of day."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

SECOND = 10**9
DAY = 86_400 * SECOND
#: The orders that day, month and year may come in.
ORDERS = ("dmy", "mdy", "ymd")

_MONTH_NAMES = (
    "january januar jän janvier janv enero ene",
    "february februar février févr febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in (names[:3], *names.split())}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:(\d\d)(\d\d)|年(\d\d?)月(\d\d?)日|-(\d\d))")
_NAME = r"(?P<month>[^\W\d_]{3,10})"
_NAMED = [
    re.compile(rf"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/., ]*(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_NAME}[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/. ]+{_NAME}[-/. ]+(?P<day>\d\d?)"),
]
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:(?:[.,]|:(?=\d{3}))(\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?"
)
_COMPACT = re.compile(r"(\d{8})[t_ ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?z?)?")
_MAX_CHARACTERS = 64


class TimeOfDay(NamedTuple):
    #: Nanoseconds since midnight, less the offset from UTC.
    nanoseconds: int
    has_zone: bool


def split(text: str) -> tuple[str, str]:
    """The date and the time of day. Either may be empty."""
    text = text[:_MAX_CHARACTERS].lower()
    colon = text.find(":")
    if colon < 0:
        match = _COMPACT.fullmatch(text)
        return (match[1], ":".join(match.groups("00")[1:])) if match else (text, "")
    start = max(colon - 2 if text[colon - 2 : colon - 1].isdigit() else colon - 1, 0)
    return text[:start].rstrip(" ,_").removesuffix("t"), text[start:]


@lru_cache(maxsize=4096)
def days(text: str) -> dict[str, int]:
    """The days since 1970 that a date stands for, under each order in which it is a date at all."""
    text = _WEEKDAY.sub("", text)
    if match := _NUMERIC.fullmatch(text):
        first, _, middle, last = match.groups()
        if len(first) == 4:
            return _in_any_order(first, middle, last)
        fields = {"dmy": (last, middle, first), "mdy": (last, first, middle), "ymd": (first, middle, last)}
        return {order: day for order in ORDERS if (day := _day(*fields[order])) is not None}
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day_of_month, *_ = *filter(None, match.groups()), "1"
        return _in_any_order(year, month, day_of_month)
    for pattern in _NAMED:
        if (match := pattern.fullmatch(text)) and match["month"] in _MONTHS:
            return _in_any_order(match["year"], str(_MONTHS[match["month"]]), match["day"])
    return {}


def clock(text: str) -> TimeOfDay | None:
    if not text:
        return TimeOfDay(0, False)
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hours, minutes, seconds, fraction, half, utc, sign, zone_hours, zone_minutes = match.groups("")
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > ((12, 59, 60) if half else (24, 0, 0)):
        return None
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    offset = int(sign + "1") * (int(zone_hours) * 60 + int(zone_minutes or 0)) if sign else 0
    if abs(offset) > 18 * 60:
        return None
    whole = (hour * 60 + minute - offset) * 60 + second
    return TimeOfDay(whole * SECOND + int(fraction[:9].ljust(9, "0")), bool(utc or sign))


def is_time(text: str) -> bool:
    """Whether this is a date, a time of day, or both."""
    day, time_of_day = split(text)
    return bool(days(day) if day else time_of_day) and clock(time_of_day) is not None


def _in_any_order(year: str, month: str, day: str) -> dict[str, int]:
    number = _day(year, month, day)
    return {} if number is None else dict.fromkeys(ORDERS, number)


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    # Two digits stand for 1969 to 2068, as in POSIX.
    number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    if not 1678 <= number <= 2261:  # what nanoseconds since 1970 can hold
        return None
    try:
        return (date(number, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
