"""Telegraf's two formats: Influx line protocol, and its JSON. Both give the same rows."""

import re
from collections.abc import Iterator
from typing import Any

from streams.formats.messages.outline import ELEMENTS, Outline
from streams.formats.messages.rejects import Refused, shown
from streams.formats.messages.rows import Fields, MessageRow, object_at

# Outside quotes a backslash escapes only a separator. Telegraf writes any other, even before one, as it is.
_WORD = r"(?:\\[,= ]|[^,= \n])++"
_MEASUREMENT = re.compile(r"(?:\\[, ]|[^, \n])++")
_TAG = re.compile(rf",({_WORD})=((?:\\[, ]|[^, \n])++)")
_FIELD = re.compile(rf'({_WORD})=("(?:[^"\\]|\\[\s\S])*+"|[^,\s]++)')
_SPACES = re.compile(r" ++")
_END = re.compile(r"(?: ++(-?[0-9]{1,19}))?[ \r]*+(?:\n|\Z)")
_NOTHING = re.compile(r"(?:[ \t\r\n]|#[^\n]*+)*+")
_INTEGER = re.compile(r"-?[0-9]{1,19}i|[0-9]{1,20}u")
_FLOAT = re.compile(r"[+-]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?\d++)?|nan|inf)", re.ASCII | re.IGNORECASE)
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), False
)


def line_rows(message: bytes) -> Iterator[MessageRow]:
    """One row for each line of `measurement,tag=a field=1.5,other=2i 1767225600000000000`."""
    try:
        text = message.decode()
    except UnicodeDecodeError:
        raise Refused("malformed", f"{shown(message)} is not UTF-8") from None
    if text.strip() in ("[]", "{}"):
        raise Refused("empty", f"the message is {text.strip()}")
    cursor = _Cursor(text)
    while cursor.take(_NOTHING) and cursor.at < len(text):
        yield _line(cursor)


def telegraf_rows(document: Any) -> Iterator[MessageRow]:
    """One row for each metric, alone or in a batch under `metrics`."""
    if isinstance(document, dict) and "metrics" in document:
        document = document["metrics"]
    for each in document if isinstance(document, list) else [document]:
        metric = object_at(each, "a Telegraf metric")
        if not isinstance(name := metric.get("name"), str) or not name:
            raise Refused("malformed", "a Telegraf metric must have a `name`")
        tags, fields = (
            object_at(metric.get("tags") or {}, "`tags`"),
            object_at(metric.get("fields"), "`fields`"),
        )
        yield _row(name, tags, fields, metric.get("timestamp"))


def _field_value(text: str) -> Any:
    """The value of a field, from its text in a line."""
    if _FLOAT.fullmatch(text):
        return float(text)
    if _INTEGER.fullmatch(text):
        return int(text[:-1])
    if len(text) > 1 and text[0] == text[-1] == '"':
        return _unescape(text[1:-1], '"\\')
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    raise Refused("malformed", f"{shown(text)} is not a field value of line protocol")


class _Cursor:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.at):
            self.at = match.end()
        return match

    def need(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        if match := self.take(pattern):
            return match
        place = f"character {self.at + 1} of {shown(self.text)}"
        raise Refused("malformed", f"not line protocol: expected {what} at {place}")


def _line(cursor: _Cursor) -> MessageRow:
    measurement = _unescape(cursor.need(_MEASUREMENT, "a measurement")[0], ", ")
    tags, fields = {}, {}
    while tag := cursor.take(_TAG):
        tags[_unescape(tag[1], ",= ")] = _unescape(tag[2], ",= ")
    cursor.need(_SPACES, "a space and then fields")
    while True:
        field = cursor.need(_FIELD, "field=value")
        fields[_unescape(field[1], ",= ")] = _field_value(field[2])
        if not cursor.text.startswith(",", cursor.at):
            break
        cursor.at += 1
    time = cursor.need(_END, "a timestamp or the end of the line")[1]
    return _row(measurement, tags, fields, time and int(time))


def _row(measurement: str, tags: Fields, fields: Fields, time: Any) -> MessageRow:
    series = measurement + "".join(f",{key}={tags[key]}" for key in sorted(tags))
    own = {"measurement": measurement, "series": series, "timestamp": time}
    # A field that shares a name with one of these must not date or name the reading.
    plain = {key: value for key, value in fields.items() if key not in own}
    return MessageRow((plain, own, tags), shadowed={key: fields[key] for key in own if key in fields})


def _unescape(text: str, special: str) -> str:
    return re.sub(rf"\\([{re.escape(special)}])", r"\1", text) if "\\" in text else text


def _usual_rows(document: Any, found: Fields) -> list[MessageRow] | None:
    usual = list(telegraf_rows(document))
    return usual if usual and not usual[0].shadowed else None


_OUTLINE = Outline(
    scopes=("fields.", "tags."),
    aliases={"measurement": ("name",), "timestamp": ("timestamp",), " tags": ("tags",)},
    joined={"series": (("measurement", ""), (" tags", ""))},
    derived=("series",),
    by_type=("metrics", "fields", "fields.measurement", "fields.series", "fields.timestamp"),
    parse=_usual_rows,
)
TELEGRAF_OUTLINES = (_OUTLINE, _OUTLINE._replace(levels=(("metrics", ELEMENTS),), is_array=False))
