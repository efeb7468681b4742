"""The ways that people spell a date and a time of day."""

import re
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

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
_MONTHS = [(names[:3], *names.split()) for names in _MONTH_NAMES]
_MONTH_WORDS = {name for names in _MONTHS for name in names}
#: A weekday, or the type of a PLC's literal, as in `DT#2026-03-14-15:09:26`.
_PREFIX = re.compile(r"^((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +|l?(dt?|date|date_and_time)#)")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:(\d\d)(\d\d)|年(\d\d?)月(\d\d?)日|[ _](\d\d)[ _](\d\d)|-(\d\d))")
#: A zone's letters nearly all end in a t. Those that follow an offset only tell it again.
_ZONE = r"z|utc|[a-z]{1,4}t|mes?z|msk|wi(?:b|ta)|[a-z]+/[a-z_/]+"
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:(?:[.,]|:(?=\d{3}))(\d+))?)?\s*(?:([ap])\.?m\b\.?)?"
    rf"\s*(?:[(\[]?({_ZONE})\b[)\]]?)?\s*(?:([+-])(\d\d?):?(\d\d)?(?:\s*[(\[][^\d]*[)\]]|\s+(?:{_ZONE}))?)?"
)
_CLOCK_WITHIN = re.compile(rf"(?<!\d){_CLOCK.pattern}(?![\d:])")
_COMPACT = re.compile(r"(\d{8})[t_ ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?(?:z|[+-]\d{4})?)?")
#: A time of day that has no colon: 15.09.26, 15-09-26, 15h09 or 3 pm.
_NO_COLON = re.compile(
    r"(?<=.{7}\d)[ t_-](\d\d?)(?:[.h-](\d\d)(?:[.m-](\d\d(?:\.\d+)?)s?)?|(?= ?[ap]m)|(?<=t\d\d))( ?[ap]m|z)?$"
)
_CJK_CLOCK = re.compile(r"(\d\d?)[時时] ?(\d\d?)分(?: ?(\d\d?)秒)?$")
_MAX_CHARACTERS = 100


class TimeOfDay(NamedTuple):
    #: Nanoseconds since midnight, less the offset from UTC.
    nanoseconds: int
    has_zone: bool
    #: The zone's letters in upper case, if they stand in place of an offset.
    letters: str = ""


class _Words(parser.parserinfo):
    MONTHS = _MONTHS  # type: ignore[assignment]

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified or year >= 100 else _with_century(year)


_PARSER = parser.parser(_Words(dayfirst=True))


def split(text: str) -> tuple[str, str]:
    """The date and the time of day, wherever that stands. Either may be empty."""
    text = text[:_MAX_CHARACTERS].lower()
    colon = text.find(":")
    if colon < 0:
        if match := _CJK_CLOCK.search(text):
            return _bare(text[: match.start()]), ":".join(part.zfill(2) for part in match.groups("0"))
        if match := _COMPACT.fullmatch(text):
            return match[1], ":".join(match.groups("00")[1:])
        if (match := _NO_COLON.search(text)) and not days(text) and days(text[: match.start()]):
            return text[: match.start()], f"{match[1]}:{match[2] or '00'}:{match[3] or '00'}{match[4] or ''}"
        return text, ""
    start = max(colon - 2 if text[colon - 2 : colon - 1].isdigit() else colon - 1, 0)
    last_word = text[start:].removesuffix(" am").removesuffix(" pm")
    is_last = start and text[start - 1] in " t" and " " not in last_word
    if not is_last and (match := _CLOCK_WITHIN.search(text)):
        return f"{_bare(text[: match.start()])} {text[match.end() :].lstrip(' ,')}".strip(), match[0].strip()
    return _bare(text[:start]), text[start:]


def _bare(day: str) -> str:
    """A date without what joins it to its time of day."""
    return day.rstrip(" ,_:/@-").removesuffix(" at").removesuffix("t")


@lru_cache(maxsize=4096)
def days(text: str) -> dict[str, int]:
    """The days since 1970 that a date stands for, under each order in which it is a date at all."""
    text = _PREFIX.sub("", text)
    if match := _NUMERIC.fullmatch(text):
        first, _, middle, last = match.groups()
        if len(first) == 4:
            return _in_any_order(first, middle, last)
        fields = {"dmy": (last, middle, first), "mdy": (last, first, middle), "ymd": (first, middle, last)}
        return {order: day for order in ORDERS if (day := _day(*fields[order])) is not None}
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day_of_month, *_ = *filter(None, match.groups()), "1"
        return _in_any_order(year, month, day_of_month)
    return _with_named_month(text) if _MONTH_WORDS.intersection(re.findall(r"[^\W\d_]+", text)) else {}


def _with_named_month(text: str) -> dict[str, int]:
    """A date must state its year. One that states no day is the first of its month."""
    text = re.sub(r"(?<=\d)(?=[^\W\d_]{3})|(?<=[^\W\d_])(?=\d)|\.", " ", text)
    try:
        one, other = (_PARSER.parse(text, datetime(year, 1, 1), True) for year in (2000, 2004))  # noqa: DTZ001
    except (ValueError, OverflowError):
        return {}
    is_date = one == other and one.time() == datetime.min.time()
    return _in_any_order(str(one.year), str(one.month), str(one.day)) if is_date else {}


def clock(text: str) -> TimeOfDay | None:
    if not text:
        return TimeOfDay(0, False)
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hours, minutes, seconds, fraction, half, letters, sign, zone_hours, zone_minutes = match.groups("")
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > ((12, 59, 60) if half else (24, 0, 0)):
        return None
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    offset = int(sign + "1") * (int(zone_hours) * 60 + int(zone_minutes or 0)) if sign else 0
    if abs(offset) > 18 * 60:
        return None
    whole = ((hour * 60 + minute - offset) * 60 + second) * SECOND + int(fraction[:9].ljust(9, "0"))
    has_zone = bool(sign) or letters in ("z", "utc", "gmt", "ut")
    return TimeOfDay(whole, has_zone, "" if has_zone else letters.upper())


def is_time(text: str) -> bool:
    """Whether this is a date, a time of day, or both."""
    day, time_of_day = split(text)
    return bool(days(day) if day else time_of_day) and clock(time_of_day) is not None


def _with_century(year: int) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return 1969 + (year - 69) % 100


def _in_any_order(year: str, month: str, day: str) -> dict[str, int]:
    number = _day(year, month, day)
    return {} if number is None else dict.fromkeys(ORDERS, number)


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else _with_century(int(year))
    if not 1678 <= number <= 2261:  # what nanoseconds since 1970 can hold
        return None
    try:
        return (date(number, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
