"""Finding the header among titles, export details and rows of units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from streams.formats.files.cells.kinds import CellKind, commonest, key, kind, tidy, unit_of
from streams.formats.files.cells.vocabulary import KNOWN, TIME
from streams.formats.files.options import Note

#: How many rows at the top of a file are looked at.
SAMPLE_ROWS = 400
#: This many rows of data in a row are the body, and not export details that happen to hold numbers.
_RUN = 3
_UNIT = re.compile(
    r"[(\[].*[)\]]|[°%].*|[\w°]{1,4}/\w{1,4}|deg ?[cf]?|(yy|dd|mm|hh)[-/.: ymdhs]+|units?|ts|utc"
    r"|(volt|amp|watt|degree|second|minute|hour|met(er|re)|lit(er|re))s?|celsius|fahrenheit|kelvin|percent"
    r"|[mkµμunch]?(m|s|g|l|v|a|w|wh|va|pa|bar|hz|n|nm|j|ohm)|[cfkh]|sec|min|psi[ag]?|rpm|ppm|ph|db|pcs|avg|smp",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Head:
    """The top of a table. Positions count the rows of the sample."""

    #: Where the names are, if there are any.
    header: int | None
    #: Where the data begins.
    start: int
    #: The header's cells. They may be fewer or more than a row of data has.
    names: list[str]
    #: What each column of data mostly holds.
    kinds: list[CellKind]
    #: The other rows that the names take up.
    further: list[int]

    def tell(self, lines: Sequence[int], note: Note) -> None:
        skipped = [
            line for at, line in enumerate(lines[: self.start]) if at not in (self.header, *self.further)
        ]
        if self.header is None:
            note("there is no header, so columns are named by number from 1")
        if skipped:
            names = "" if self.header is None else f"the header is line {lines[self.header]}; "
            some = ", ".join(map(str, skipped)) if len(skipped) < 5 else f"{skipped[0]} to {skipped[-1]}"
            note(f"{names}skipped as titles or units: line {some} (--header-line names the header)")


def find_head(rows: Sequence[Sequence[str]], lines: Sequence[int], header_line: int | None = None) -> Head:
    """Find the header in the first rows of a table, which are stripped and not blank."""
    # In a column that ends in cells such as `5 bar`, those are values. Elsewhere they are names or details.
    with_units = {at for row in rows[1:][-2:] for at, text in enumerate(row) if unit_of(text)}
    kinds = [
        [CellKind.NUMBER if at in with_units and unit_of(text) else kind(text) for at, text in enumerate(row)]
        for row in rows
    ]
    body = _body(kinds)
    if header_line is None:
        header = _header(rows, kinds, body)
        start = 0 if header is None else header + 1
    else:
        start = sum(line <= header_line for line in lines)
        header = start - 1 if start else None
    while start < len(rows) and _is_label(kinds[start], body):
        start += 1
    names = [] if header is None else [tidy(name) for name in rows[header]]
    further: list[int] = []
    if header is not None:
        for at in (*range(header + 1, start), *range(header - 1, -1, -1)[:2]):
            if (at > header or _is_label(kinds[at], body)) and (
                both := _joined(names, rows[at], body, at < header)
            ):
                names, further = both, [*further, at]
    if names:
        names[0] = names[0].removeprefix("# ")
        names = names[1:] if names[0] == "#" and len(names) > len(body) else names
    return Head(header, start, names, body, further)


def _joined(names: list[str], row: Sequence[str], body: list[CellKind], is_above: bool) -> list[str] | None:
    """Names such as `inv2/temp` from two rows, if the second tells apart columns that the first does not."""
    valued = [at for at, usual in enumerate(body) if usual == CellKind.NUMBER]
    other, names = ([*map(tidy, each), *[""] * (len(body) - len(each))] for each in (row, names))
    valued = [at for at in valued if at or names[0]]  # a data frame's index has no name
    if len({names[at] for at in valued} - {""}) == len(valued) or len(other) > len(names) + 1:
        return None
    upper, lower = (other, names) if is_above else (names, other)
    both, group = [], ""
    for at, (top, bottom) in enumerate(zip(upper, lower, strict=False)):
        group = top or group  # a merged cell has its text in its first column only
        if at in valued and key(top) not in TIME and (key(bottom) not in TIME or top):
            both.append("/".join(filter(None, (group, bottom))))
        else:
            both.append(max((names[at], other[at]), key=lambda name: (key(name) in KNOWN, bool(name))))
            group = ""
    is_better = len({both[at] for at in valued}) > len({names[at] for at in valued} - {""})
    return both if is_better and any(other[at] for at in valued) else None


def _body(kinds: list[list[CellKind]]) -> list[CellKind]:
    """What each column holds, going by the later rows that have the usual number of cells."""
    rows = [row for row in kinds if CellKind.NUMBER in row or CellKind.TIME in row] or kinds
    rows = rows[len(rows) // 2 :] if len(rows) > 8 else rows
    votes = Counter(len(row) for row in reversed(rows))
    width = max(votes, key=lambda width: votes[width] * (width + 1), default=0)
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    return [commonest(Counter(column)) for column in columns]


def _tally(row: list[CellKind], body: list[CellKind]) -> tuple[int, int]:
    """How many of a row's cells are values where values belong, and how many are words there."""
    pairs = [pair for pair in zip(row, body, strict=False) if pair[1] in (CellKind.NUMBER, CellKind.TIME)]
    if (CellKind.WORD, CellKind.TIME) in pairs:
        return 0, len(pairs)
    words = sum(
        has == CellKind.WORD or (has, usual) == (CellKind.TIME, CellKind.NUMBER) for has, usual in pairs
    )
    return sum(has == usual for has, usual in pairs), words


def _is_setting(row: list[CellKind], body: list[CellKind]) -> bool:
    """Whether a row has a label in front, or a number for a time, as `Samples 300 300` has."""
    has_label = row[0] == CellKind.WORD != body[0]
    return has_label or (CellKind.NUMBER, CellKind.TIME) in zip(row, body, strict=False)


def _ends_section(row: Sequence[str], kinds: list[CellKind], body: list[CellKind]) -> bool:
    is_marker = len(body) > 1 and sum(map(bool, row)) == 1 and bool(re.match(r"[\[*=<-]", row[0]))
    has_values = CellKind.NUMBER in kinds or CellKind.TIME in kinds
    is_named = len(row) == len(body) > 2 and key(row[0]) in KNOWN and CellKind.TIME not in kinds
    return is_marker or (has_values and not is_named)


def _is_label(row: list[CellKind], body: list[CellKind]) -> bool:
    values, words = _tally(row, body)
    return not values and (words > 0 or (CellKind.TIME in body and CellKind.WORD not in row))


def _header(rows: Sequence[Sequence[str]], kinds: list[list[CellKind]], body: list[CellKind]) -> int | None:
    if not rows:
        return None
    # What pandas writes above columns that have no names.
    is_numbered = len(rows[0]) > 1 and list(rows[0]) == [str(number) for number in range(len(rows[0]))]
    if is_numbered and not all(text.isdigit() for row in rows[1:] for text in row):
        return 0
    tallies = [_tally(row, body) for row in kinds]
    is_data = [
        values > words and 2 * len(row) > len(body) and not _is_setting(row, body)
        for (values, words), row in zip(tallies, kinds, strict=True)
    ]
    if True not in is_data:
        return 0 if CellKind.WORD in kinds[0] else None
    first = is_data.index(True)
    end = next((at for at in range(len(rows)) if all(is_data[at : at + _RUN])), first)
    # Below a row that looks like data, only a row of nothing but words can be the header.
    candidates = [
        at
        for at in range(end)
        if tallies[at][1]
        and (_may_name(rows[at], kinds[at]) if at < first else set(kinds[at]) == {CellKind.WORD})
    ]

    # A setting or a line such as `[Data]` ends a section, and the table's names are in the last one.
    others = [at for at in range(end) if not (is_data[at] and len(rows[at]) == len(body))]
    section = max((at for at in others if _ends_section(rows[at], kinds[at], body)), default=-1)

    def rank(at: int) -> tuple[int, ...]:
        filled = [text for text in rows[at] if text]
        names_most = 2 * len(filled) > sum(usual != CellKind.BLANK for usual in body)
        is_units = _is_units(filled)
        is_known = not is_units and any(key(text) in KNOWN for text in filled)
        is_words = CellKind.NUMBER not in kinds[at]
        misfit = abs(len(set(filled)) - len(body))
        # Of two rows that fit alike, the second holds units. With two columns, the first is an export detail.
        position = -at if is_known or len(body) > 2 else at
        is_last = at > section and is_words and not is_units
        dates = [text for text, usual in zip(rows[at], body, strict=False) if usual == CellKind.TIME]
        is_whole = is_words and not misfit and len(body) > 2 and any(key(text) in TIME for text in dates)
        return names_most, is_whole, is_last, is_known, is_words, not is_units, -misfit, at < first, position

    return max(candidates, key=rank, default=None)


def _may_name(row: Sequence[str], kinds: list[CellKind]) -> bool:
    """Names may be numbers, as of channels or wavelengths, but then a known name stands beside them."""
    fractions = any(
        has == CellKind.NUMBER and not text.isdigit() for text, has in zip(row, kinds, strict=True)
    )
    return not fractions or any(key(text) in KNOWN for text in row)


def _is_units(cells: list[str]) -> bool:
    return 2 * sum(kind(text) == CellKind.BLANK or bool(_UNIT.fullmatch(text)) for text in cells) > len(cells)
