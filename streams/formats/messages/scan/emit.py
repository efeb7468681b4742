"""From a tape to columns of readings, whichever tokenizer wrote it."""

import math

import numpy as np

from monitors.arrays import Bools, Bytes, Floats, Ints
from monitors.jit import kernel, part
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.messages.scan import plan as p
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.clock import epoch_time, iso_time
from streams.formats.messages.scan.numbers import read_number, to_float
from streams.formats.messages.scan.text import NUMERIC, SETS, copy_text, peek, read_text

# The rows of `columns`. After them come four for each of the plan's extras, and four for a word.
NAME_START, NAME_END, TIME, RECORD, FLAGS, EXTRAS = range(6)
EXTRA_KIND, EXTRA_START, EXTRA_END, EXTRA_HASH, EXTRA_SIZE = range(5)
# The bits of FLAGS.
MISSING, NOT_A_NUMBER, LOCAL_TIME, WORD, FIELD_WORD = 1, 2, 4, 16, 32

_MINUS, _POINT, _LESS, _MORE = b"-.<>"
_NOTHING = 0


@kernel
def emit(
    data: Bytes,
    keys: Bytes,
    key_starts: Ints,
    key_ends: Ints,
    record_times: Ints,
    tape: t.Tape,
    rows: Ints,
    settings: Ints,
    readings: Ints,
    steps: Ints,
    literals: Bytes,
    extras: Ints,
    columns: Ints,
    values: Floats,
    names: Bytes,
    count: int,
    unsure: Bools,
) -> tuple[int, int]:
    """Append the readings of `rows` to the `count` that are there.

    Gives the new count, and the first record for which there is no room, or NONE.
    """
    record, before = t.NONE, count
    wide = settings[p.WIDE] != 0
    for row in range(len(rows)):
        if rows[row, t.RECORD] != record:
            record, before = rows[row, t.RECORD], count
        root, outer, first = rows[row, t.ROOT], rows[row, t.OUTER], count
        if root < 0 or unsure[record]:
            continue
        if outer >= 0:
            for column in range(t.SLOTS, rows.shape[1]):
                if rows[row, column] < 0:
                    rows[row, column] = rows[outer, column]

        clock = rows[row, t.SLOTS + settings[p.TIME]]
        time, local, sure = record_times[record], False, settings[p.TIME_OPTIONAL] != 0
        if clock >= 0 and tape[clock].kind != t.NULL:
            time, local = _time(data, tape[clock], settings[p.TIME_SCALE])
            sure = time != t.UNSURE

        # The candidates are tokens in a bare or wide row, and else the plan's named readings.
        bare = tape[root].kind != t.OBJECT
        low, high = (root, root + 1) if bare else (p.NAMED, len(readings))
        if wide and not bare:
            root = rows[row, t.SLOTS + settings[p.WIDE_ROOT]] if settings[p.WIDE_ROOT] else root
            sure = sure and root >= 0 and tape[root].kind == t.OBJECT and tape[root].row == row
            low, high = root + 1, tape[root].after if sure else root
        for candidate in range(low, high if sure else low):
            token, reading = candidate, p.PLAIN
            if wide and not bare:
                slot = tape[token].slot
                if tape[token].row != row or tape[token].parent < 0 or 0 < slot <= settings[p.LAST_RESERVED]:
                    continue
                reading = p.PLAIN if slot == settings[p.UNLABELLED] > 0 else p.LABELLED
            elif not bare:
                token, reading = rows[row, t.SLOTS + readings[candidate, 0]], candidate
                if token < 0:
                    continue
            kind, value, _ = _number(data, tape[token])
            flags = LOCAL_TIME * local + MISSING * (kind == t.NULL)
            if kind != t.NULL and math.isnan(value):
                sure = kind > t.REAL and kind != t.OPAQUE
                empty, field = tape[token].start == tape[token].end, wide and not bare
                word = sure and kind < t.NULL and not empty and settings[p.WORDS + field] != 0
                if sure and field and not word:
                    continue
                sure = word or (sure and settings[p.MIXED] != 0 and kind < t.OBJECT)
                flags += (FIELD_WORD if field else WORD) if word else MISSING if empty else NOT_A_NUMBER
            start = columns[NAME_END, count - 1] if count else 0
            if count == len(values) or start + MAX_NAME_BYTES + 1 > len(names):
                return before, record

            used, step = start, readings[reading, 1]
            while sure and steps[step, 0] != p.DONE:
                action, at, end = steps[step, 0], steps[step, 1], steps[step, 2]
                room = start + MAX_NAME_BYTES - used
                if action == p.LITERAL:
                    used = copy_text(literals, at, end, names, used) if end - at <= room else t.UNSURE
                elif action == p.VALUE_OF:
                    used = _copy_value(data, tape, rows[row, t.SLOTS + at], names, used, room)
                elif action == p.FIELD_PATH:
                    used = _copy_path(data, tape, root, token, names, used, room)
                else:
                    used = _copy_key(keys, key_starts[record], key_ends[record], names, used, room)
                sure = used >= 0
                step += 1
            for extra in range(len(extras)):
                column = EXTRAS + extra * EXTRA_SIZE
                sure &= _note(data, tape, rows[row, t.SLOTS + extras[extra]], columns, column, count)
            if flags >= WORD:
                sure &= _note(data, tape, token, columns, EXTRAS + len(extras) * EXTRA_SIZE, count)
                first += flags >= FIELD_WORD  # a row with nothing else is left to the general reader
            if not sure:
                break
            columns[NAME_START, count], columns[NAME_END, count] = start, used
            columns[TIME, count], columns[RECORD, count], columns[FLAGS, count] = time, record, flags
            values[count] = value
            count += 1
        if not sure or count == first:
            unsure[record] = True
            count = before
    return count, t.NONE


@part
def _number(data: Bytes, token: t.Token) -> tuple[int, float, int]:
    """A token's kind, its value or NaN, and its digits. Text that may yet be a number is OPAQUE."""
    kind, digits, exponent = token.kind, token.digits, token.exponent
    start, end = token.start, token.end
    if kind == t.TEXT and start < end:
        kind, digits, exponent = _quoted_number(data, start, end)
    if kind > t.REAL:
        return t.OPAQUE if kind == t.ESCAPED else kind, math.nan, 0
    if kind == t.DOUBLE:
        return kind, np.int64(digits).view(np.float64), 0
    value = to_float(digits, exponent)
    return kind, -value if peek(data, start, end) == _MINUS else value, digits


@part
def _quoted_number(data: Bytes, start: int, end: int) -> tuple[int, int, int]:
    if peek(data, start, end) in (_LESS, _MORE):  # a bound, such as >100
        return t.OPAQUE, 0, 0
    at = start
    while SETS[peek(data, at, end)] & NUMERIC:
        at += 1
    if at < end:
        return t.TEXT, 0, 0
    at, kind, digits, exponent = read_number(data, start, end)
    return kind if at == end and kind <= t.REAL else t.OPAQUE, digits, exponent


@part
def _time(data: Bytes, token: t.Token, scale: int) -> tuple[int, bool]:
    start, end = token.start, token.end
    if token.kind == t.INSTANT:
        return token.digits, token.exponent != 0
    if token.kind == t.TEXT and peek(data, start + 4, end) == _MINUS:
        return iso_time(data, start, end)
    kind, number, digits = _number(data, token)
    return epoch_time(number, digits if kind == t.INTEGER else t.NONE, scale), False


@part
def _copy_value(data: Bytes, tape: t.Tape, token: int, names: Bytes, used: int, room: int) -> int:
    if token < 0 or tape[token].kind > t.ESCAPED or t.INTEGER < tape[token].kind <= t.REAL:
        return t.UNSURE
    start, end = tape[token].start, tape[token].end
    return copy_text(data, start, end, names, used) if 0 < end - start <= room else t.UNSURE


@part
def _copy_key(keys: Bytes, start: int, end: int, names: Bytes, used: int, room: int) -> int:
    if start < 0 or not 0 < end - start <= room:
        return t.UNSURE
    _, kind, _ = read_text(keys, start, end, _NOTHING, _NOTHING, t.HASH_START)
    return copy_text(keys, start, end, names, used) if kind == t.TEXT else t.UNSURE


@part
def _copy_path(data: Bytes, tape: t.Tape, root: int, token: int, names: Bytes, used: int, room: int) -> int:
    """Append the keys that lead from `root` down to `token`, with dots between."""
    limit = used + room
    while root != token:
        child = token
        while tape[child].parent != root:
            child = tape[child].parent
        start, end = tape[child].key_start, tape[child].key_end
        if used + end - start >= limit:
            return t.UNSURE
        used = copy_text(data, start, end, names, used)
        names[used] = _POINT
        used += child != token
        root = child
    return used


@part
def _note(data: Bytes, tape: t.Tape, token: int, columns: Ints, column: int, count: int) -> bool:
    """Note where an extra field is, with a hash by which Python can decode each distinct value once."""
    kind, start, end = t.NULL, 0, 0
    if token >= 0:
        kind, start, end = tape[token].kind, tape[token].start, tape[token].end
    if kind >= t.OPAQUE or end - start > MAX_NAME_BYTES:
        return False
    digest = t.mix(t.HASH_START, kind)
    for at in range(start, end):
        digest = t.mix(digest, peek(data, at, end))
    columns[column + EXTRA_KIND, count], columns[column + EXTRA_HASH, count] = kind, digest
    columns[column + EXTRA_START, count], columns[column + EXTRA_END, count] = start, end
    return True
