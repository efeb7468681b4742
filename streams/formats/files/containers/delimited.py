"""CSV, TSV and whitespace-separated text -> a table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress, islice

from streams.errors import UserError
from streams.formats.files.cells.dates import split
from streams.formats.files.cells.kinds import CellKind, kind, tidy, unit_of
from streams.formats.files.containers.header import SAMPLE_ROWS, Head, find_head
from streams.formats.files.containers.splitting import NO_SEPARATOR, LineSplitter, cells_of
from streams.formats.files.containers.text import LineBlock
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import FileTable, listed, shown

#: The separators that are recognised, the likelier first where two fit equally.
_FORMATS = {
    "\t": "tab-separated",
    ";": "semicolon-separated",
    "|": "bar-separated",
    ",": "CSV",
    " ": "space-separated",
}
_SAMPLE_BYTES = 1 << 16
_FEWEST_ROWS = 8
#: A line that ends a wait for data: one that has a number standing alone.
_HAS_WORD = re.compile(rb"[A-Za-z]{2}")
_HAS_NUMBER = re.compile(rb'(?:^|[\s,;|"])[+-]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?(?:$|[\s,;|"])')


def read_delimited(
    name: str, blocks: Iterator[LineBlock], options: FileOptions, note: Note
) -> Iterator[FileTable]:
    """A table for each header. The rows of one must be read before the next is asked for."""
    while True:
        rest: list[LineBlock] = []
        table, blocks = _table(name, blocks, rest, options, note)
        yield table
        if not rest:
            return
        note(f"line {rest[0].line} is a header with other columns, and the rows below it are read by it")
        blocks, options = chain(rest, blocks), replace(options, header_line=rest[0].line)


def _table(
    name: str, blocks: Iterator[LineBlock], rest: list[LineBlock], options: FileOptions, note: Note
) -> tuple[FileTable, Iterator[LineBlock]]:
    """The first table, and the blocks that remain once it is read. `rest` gets the start of the next."""
    top = _top(blocks, options.header_line or 0)
    sample = _first_section(_sample(top, options.header_line or 0))
    separator = {"tab": "\t", "space": " "}.get(options.separator or "", options.separator)
    separator = separator or _separator([text for _, text in sample], options.decimal)
    split_up = [(line, cells_of(text, separator)) for line, text in sample]
    lines = [line for line, row in split_up if any(row)]
    rows = [row for _, row in split_up if any(row)]
    if not rows:
        raise UserError(f"{name}: the file is empty" + " from --header-line on" * bool(options.header_line))
    head = find_head(rows, lines, options.header_line)
    if options.header_line is None and (why := _why_no_table(head, rows, lines, separator)):
        raise UserError(
            f"{name}: {why}, so this format is not read; export it as a table, or if it is one pass"
            " --header-line (0 for none)"
        )
    head.tell(lines, note)
    data = rows[head.start :]
    place = f"{name} line {lines[head.header or 0]}"
    if separator == " " and head.header is not None and data and len(head.names) > len(head.kinds):
        head = replace(head, names=_spaced_names(dict(sample)[lines[head.header]], len(head.kinds), place))
    names = _names(head, data, place)
    splitter = LineSplitter(
        separator, len(names), len(names) if separator == " " else _fewest_cells(head, data)
    )
    body = _from_line(chain(top, blocks), lines[head.start] if data else lines[-1] + 1)
    if head.header is not None:
        _check_is_header(head, data, place, options)
    own = body if head.header is None else _section(body, rows[head.header], separator, rest)
    return FileTable(name, _FORMATS.get(separator, "text"), names, splitter.rows(own), separator), body


def _first_section(sample: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines above a second header, which is a line of words that begins as an earlier one did."""
    leads = [re.split(r"[,;\t|]", text.strip(), maxsplit=1)[0] for _, text in sample]
    is_data = [bool(_HAS_NUMBER.search(text.encode())) for _, text in sample]
    of_data, seen = set(compress(leads, is_data)), dict[str, int]()
    for at, (_, text) in enumerate(sample):
        if leads[at] not in of_data and len(re.findall(r"(?:^|[,;\t|])\W*[^\W\d]", text)) > 1:
            first = seen.setdefault(leads[at], at)
            if sum(is_data[first:at]) > 2 and text != sample[first][1]:
                return sample[:at]
    return sample


def _section(
    blocks: Iterator[LineBlock], header: list[str], separator: str, rest: list[LineBlock]
) -> Iterator[LineBlock]:
    """The blocks up to a header that begins as this one does but has other columns, which `rest` gets."""
    lead, is_word = header[0].encode(), kind(header[0]) == CellKind.WORD
    names = [text.casefold() for text in header if text]
    for block in blocks:
        may_hold = is_word and all(byte in block.text for byte in set(lead))  # far quicker than a search
        at = block.text.find(lead) if may_hold else -1
        while at >= 0:
            start, end = block.text.rfind(b"\n", 0, at) + 1, block.text.find(b"\n", at) + 1 or len(block.text)
            cells = cells_of(block.text[start:end].decode(), separator) if at - start < 3 else [""]
            filled = [text.casefold() for text in cells if text]
            is_header = cells[0] == header[0] and {kind(text) for text in filled} == {CellKind.WORD}
            if is_header and len(filled) > 1 and filled != names:
                rest.append(LineBlock(block.line + block.text.count(b"\n", 0, start), block.text[start:]))
                yield LineBlock(block.line, block.text[:start])
                return
            at = block.text.find(lead, end)
        yield block


def _why_no_table(head: Head, rows: list[list[str]], lines: list[int], separator: str) -> str | None:
    """Text with no mark between its cells may be another format, whose numbers only happen to line up."""
    if separator not in (" ", NO_SEPARATOR):
        return None
    keys, values = ([row for row, line in zip(rows, lines, strict=True) if line % 2 == odd] for odd in (1, 0))
    has_words = sum(kind(row[0]) == CellKind.WORD for row in values) >= _FEWEST_ROWS
    if keys and has_words and all(len(row) == 1 and row[0].isdecimal() for row in keys):
        return "numbered keys and their values take turns from line to line"
    if head.header is not None and len(head.kinds) > 1:
        below = rows[head.header + 1 : head.start]
        if {":", "="} & set(head.names) or any(re.match(r"[~*$@][A-Za-z]", row[0]) for row in below):
            return f"the numbers from line {lines[head.start - 1] + 1} have settings above them, and no names"
    return None


def _check_is_header(head: Head, data: list[list[str]], place: str, options: FileOptions) -> None:
    """Refuse a list of numbered keys and their values, in which the line taken for the header is one more."""

    def shape(text: str) -> str:
        return re.sub(r"\d", "0", text).partition("/")[0]

    first = head.names[0]
    if options.header_line is None and head.kinds[0] == CellKind.WORD and re.search(r"\d\d", first):
        alike = sum(shape(row[0]) == shape(first) for row in data)
        if len(data) > _FEWEST_ROWS and 2 * alike > len(data):
            raise UserError(
                f"{place}: {shown(first)} is one of many numbered keys and no column's name, so this"
                " format is not read; export it as a table, or if it is one pass --header-line (0 for none)"
            )


def _top(blocks: Iterator[LineBlock], header_line: int) -> list[LineBlock]:
    """The first blocks: of a slow pipe, no more than it takes to see a row of data."""
    top: list[LineBlock] = []
    size = 0
    for block in blocks:
        last_line = block.line + block.text.count(b"\n")
        if last_line <= header_line:
            continue
        top.append(block)
        size += len(block.text)
        may_be_names = last_line <= 2 and _HAS_WORD.search(block.text)
        if size > _SAMPLE_BYTES or (
            last_line > header_line + 1 and _HAS_NUMBER.search(block.text) and not may_be_names
        ):
            break
    return top


def _sample(top: list[LineBlock], first_line: int) -> list[tuple[int, str]]:
    numbered = (pair for block in top for pair in enumerate(block.lines(), block.line))
    sample: list[tuple[int, str]] = []
    size = 0
    for line, text in islice(
        (pair for pair in numbered if pair[0] >= first_line and pair[1].strip()), SAMPLE_ROWS
    ):
        if size > _SAMPLE_BYTES and len(sample) >= _FEWEST_ROWS:
            break
        sample.append((line, text.decode()))
        size += len(text)
    return _with_wrapped_names(sample)


def _with_wrapped_names(sample: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Join the lines of a row whose quoted cells hold line breaks, as a spreadsheet's wrapped names do."""
    joined: list[tuple[int, str]] = []
    at = 0
    while at < len(sample):
        end = at + 1
        if re.search(r'(^|[,;\t|])"[^"]*$', sample[at][1]) and sample[at][1].count('"') % 2:
            closing = (later for later in range(end, len(sample)) if sample[later][1].count('"') % 2)
            end = next(closing, at) + 1
        joined.append((sample[at][0], " ".join(text for _, text in sample[at:end])))
        at = end
    return joined


def _separator(lines: list[str], decimal: str | None) -> str:
    """The separator under which the lines look most like a table of numbers."""
    stated = re.fullmatch(r'"?sep=([\t;|, ])"?', lines[0]) if lines else None
    if stated:
        return stated[1]
    with_digits = [line.strip(" ") for line in lines if re.search(r"\d", line)] or lines
    later = with_digits[len(with_digits) // 2 :]
    present = [mark for mark in _FORMATS if 2 * sum(mark in line for line in later) >= len(later)]
    if len(present) == 1 and present[0] in "\t;|":
        return present[0]
    return max([*present, NO_SEPARATOR], key=lambda mark: _fitness(lines, mark, decimal))


def _fitness(lines: list[str], separator: str, decimal: str | None) -> tuple[bool, int, int, bool]:
    rows = [row for line in lines if any(row := cells_of(line, separator))]
    head = find_head(rows, range(len(rows)))
    values = (
        text
        for row in rows[head.start :][-30:]
        for text in row
        if kind(text) in (CellKind.NUMBER, CellKind.TIME) or unit_of(text)
    )
    explained = sum(map(str.isalnum, "".join(values)))
    has_header = any(head.names) and len(head.kinds) <= len(head.names)
    if re.search(r"[,;\t|]" if separator == NO_SEPARATOR else r"\t", "".join(head.names)):
        has_header = False
    # Names and times have spaces in them, so a header that a proper separator splits counts for more.
    is_proper = has_header and separator not in (" ", NO_SEPARATOR)
    return explained > 0, has_header + is_proper, explained, separator != decimal


def _names(head: Head, data: list[list[str]], place: str) -> list[str]:
    """A name for each cell of a row. Which column lacks one cannot be guessed if the header is short."""
    names, width = list(head.names), len(head.kinds)
    while len(names) > width and not names[-1]:
        names.pop()
    unnamed = [usual for usual in head.kinds[len(names) :] if usual != CellKind.BLANK]
    if head.header is None or not unnamed or not data:
        return names + [""] * (width - len(names))
    if len(unnamed) == 1:
        first = data[0]
        for index in range(min(len(names), len(first) - 1)):
            if head.kinds[index] == head.kinds[index + 1] == CellKind.TIME and not split(first[index + 1])[0]:
                return [*names[:index], "date", "time", *names[index + 1 :]]  # the space in a time split it
        if [row[0] for row in data] == [str(number + 1) for number in range(len(data))] and len(data) > 2:
            return ["", *names]  # R writes no name above its row numbers
    if second := next(
        (row for row in data if len(row) == width and {*map(kind, row)} == {CellKind.WORD}), None
    ):
        raise UserError(
            f"{place}: a second header further down has other columns ({listed(second)}); split it there"
        )
    raise UserError(
        f"{place}: the header has {len(names)} names, but rows have {width} cells; name every column, or pass"
        " --separator, or --header-line if this is not the header (0 for none)"
    )


def _spaced_names(header: str, width: int, place: str) -> list[str]:
    """The names in a space-separated header, where they have spaces in them too."""
    for gap in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
        names = re.split(gap, header.strip().removeprefix("#").strip())
        if len(names) == width:
            return [tidy(name) for name in names]
    raise UserError(
        f"{place}: the header has more words than the {width} cells of a row; put names that hold spaces"
        " in double quotes, or pass --separator or --header-line"
    )


def _fewest_cells(head: Head, data: list[list[str]]) -> int:
    """A row may leave out trailing cells that hold no values, or that this file often leaves out."""
    valued = [index for index, usual in enumerate(head.kinds) if usual in (CellKind.NUMBER, CellKind.TIME)]
    usual = [width for width, count in Counter(map(len, data)).items() if count > 2 and width > 1]
    return min([max(valued, default=0) + 1, *usual])


def _from_line(blocks: Iterator[LineBlock], line: int) -> Iterator[LineBlock]:
    for block in blocks:
        if block.line >= line:
            yield block
        elif text := b"".join(block.text.split(b"\n", line - block.line)[line - block.line :]):
            yield LineBlock(line, text)
