"""From a tape to columns of readings, whichever tokenizer wrote it."""

from typing import Any

import numpy as np

from monitors.arrays import Bools, Bytes, Floats, Ints
from monitors.jit import aside, kernel, part
from streams.formats.messages.rejects import MAX_NAME_BYTES
from streams.formats.messages.scan import plan as p
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.clock import epoch_time, iso_time
from streams.formats.messages.scan.numbers import may_be_number, read_number
from streams.formats.messages.scan.tape import item
from streams.formats.messages.scan.text import (
    copy_text,
    follows,
    hash_text,
    peek,
    read_text,
    unescape,
)
from streams.formats.messages.scan.vectors import WIDTH, keep_small

# The rows of `columns`. From EXTRAS on they hold a sample for each of the plan's extras, and one for a word.
NAME_START, NAME_END, TIME, RECORD, FLAGS, EXTRAS = range(6)
# The values of FLAGS, to which LOCAL_TIME may be added. A DOUBTED reading's message is left as unsure.
MISSING, NOT_A_NUMBER, LOCAL_TIME, BAD_QUALITY, AMBIGUOUS, WORD, FIELD_WORD = 1, 2, 4, 8, 9, 16, 32
DROPPED, DOUBTED = 64, 128
# How much of the output is used: the entries of `used`.
READINGS, NAME_BYTES, SAMPLES = range(3)

_MINUS, _POINT, _COMMA, _EQUALS = b"-.,="
_NAMING = 1 << t.INTEGER | 1 << t.TEXT | 1 << t.ESCAPED
_NOTHING = 0
#: A token that may be a reading: its row, the token of its time, and the first step of its name.
CANDIDATE = t.record_type("token", "row", "clock", "step", "is_field", "is_first")


@kernel
def emit(
    data: Bytes,
    keys: Bytes,
    key_starts: Ints,
    key_ends: Ints,
    record_times: Ints,
    tape: t.Table,
    nodes: t.Table,
    rows: Ints,
    messages: t.Table,
    settings: t.Table,
    readings: Ints,
    steps: t.Table,
    literals: Bytes,
    extras: Ints,
    minute: Ints,
    candidates: t.Table,
    sampled: Ints,
    columns: Ints,
    values: Floats,
    names: Bytes,
    samples: t.Table,
    used: Ints,
    unsure: Bools,
) -> int:
    """Append the readings of `messages` to the output. Gives the first record that has no room, or NONE."""
    keep_small()
    plan, count, written, kept = settings[0], used[READINGS], used[NAME_BYTES], used[SAMPLES]
    quoted = samples[len(samples) - 1]  # for a number in text
    model, size = t.NONE, 0
    for index in range(len(messages)):
        message = item(messages, index)
        if message.first_row != model:
            model, size = message.first_row, _list(message, plan, readings, tape, nodes, rows, candidates)
        record, shift, sure = np.uint64(message.record), message.shift, size > 0
        used[READINGS], used[NAME_BYTES], used[SAMPLES] = count, written, kept
        if count + size > len(values) or kept + size * (len(extras) + 1) + 2 > len(samples):
            return message.record  # type: ignore[no-any-return]
        time, local, found = 0, False, True
        for place in range(size):
            candidate = item(candidates, place)
            at, row, next_step = np.uint64(count), np.uint64(candidate.row), candidate.step
            if candidate.is_first:
                time, local, sure, found = record_times[record], False, found, False
                if candidate.clock >= 0 and item(tape, candidate.clock + shift).kind != t.NULL:
                    clock = item(tape, candidate.clock + shift)
                    time, local = _time(data, clock, plan.time_scale, quoted, minute)
                    sure &= time != t.UNSURE
                else:
                    sure &= plan.time_optional != 0
            token = item(tape, candidate.token + shift)
            value, flags = token.number, 0
            if token.kind > t.DECIMAL:
                flags, value = _no_number(data, token, plan, candidate.is_field != 0, quoted), quoted.number
            if plan.has_sorts:
                told = item(tape, rows[row, t.ROOT] + shift).digest
                flags = (
                    flags
                    if told < 0 or flags == DOUBTED or (told == NOT_A_NUMBER and flags == WORD)
                    else told
                )
            sure &= flags != DOUBTED
            if not sure:
                break
            found |= flags != FIELD_WORD and (flags != DROPPED or not candidate.is_field)
            if flags == DROPPED:
                continue
            limit, end, cut = written + MAX_NAME_BYTES, written, t.NONE
            if limit + WIDTH > len(names):
                return message.record  # type: ignore[no-any-return]
            while True:
                step, next_step = item(steps, next_step), next_step + 1
                source = rows[row, np.uint64(step.start)] if step.action != p.LITERAL else t.NONE
                if step.action == p.VALUE_OF:
                    end = _copy_value(data, tape, source, shift, names, end, limit)
                elif step.action == p.LITERAL:
                    end = _copy(literals, step.start, step.end, names, end, limit)
                elif step.action == p.FIELD_PATH:
                    end = _copy_path(data, nodes, rows[row, plan.wide], candidate.token, names, end, limit)
                elif step.action == p.RECORD_KEY:
                    end = _copy_key(keys, key_starts[record], key_ends[record], names, end, limit)
                elif step.action == p.SKIP:
                    next_step += step.end if source < 0 else 0
                elif step.action == p.TAGS:
                    end = _copy_tags(data, tape, nodes, source, shift, names, end, limit)
                else:
                    cut = end
                if end < 0 or step.is_last:
                    break
            if end < 0:
                sure = False
                break
            for extra in range(len(extras) + (flags >= WORD)):
                source = rows[row, extras[extra]] if extra < len(extras) else candidate.token
                columns[EXTRAS + extra, at] = _sample(data, tape, source, shift, samples, sampled, kept)
                kept += columns[EXTRAS + extra, at] == kept
            columns[NAME_START, at], columns[NAME_END, at] = written, end if cut < 0 else cut
            columns[TIME, at], columns[RECORD, at], values[at] = time, record, value
            columns[FLAGS, at], count, written = flags + LOCAL_TIME * local, count + 1, end
        if not (sure and found and count > used[READINGS]):  # the general reader says why there is no reading
            unsure[record], count, written = True, used[READINGS], used[NAME_BYTES]
    used[READINGS], used[NAME_BYTES], used[SAMPLES] = count, written, kept
    return t.NONE


@part
def _list(
    message: t.Entry,
    plan: t.Entry,
    readings: Ints,
    tape: t.Table,
    nodes: t.Table,
    rows: Ints,
    candidates: t.Table,
) -> int:
    """List what may be readings in messages with these rows, and say how many. 0 if a row has none."""
    size = 0
    for row in range(message.first_row, message.end_row):
        at, first = np.uint64(row), size
        if rows[at, t.LEVEL] != plan.leaf:
            continue
        root = rows[at, t.ROOT]
        bare = item(nodes, root).gap_size >= 0
        wide = plan.wide != t.NOWHERE and not bare
        low, high = (root, root + 1) if bare else (p.NAMED, len(readings))
        if wide:
            root = rows[at, plan.wide]
            if root < 0 or tape[root].kind != t.OBJECT or nodes[root].row != row:
                return 0
            low, high = root + 1, nodes[root].after
        place = low
        while place < high:
            token, reading, place = place, p.PLAIN, place + 1
            if wide:
                node = item(nodes, token)
                if node.gap_size < 0 and (tape[token].kind == t.ARRAY or plan.joint != _POINT):
                    place = node.after
                if node.row != row or 0 < node.slot <= plan.last_reserved:
                    continue
                reading = p.PLAIN if node.slot == plan.unlabelled > 0 else p.LABELLED
            elif not bare:
                token, reading = rows[at, readings[token, 0]], token
                if token < 0:
                    continue
            if size == len(candidates):
                return 0
            new = item(candidates, size)
            new.token, new.row, new.step, new.is_field = token, row, readings[np.uint64(reading), 1], wide
            new.clock, new.is_first, size = rows[at, np.uint64(plan.time)], size == first, size + 1
        if size == first:
            return 0
    return size


@part
def _no_number(data: Bytes, token: t.Entry, plan: t.Entry, is_field: bool, quoted: t.Entry) -> int:
    """The flags for a value that is not a number, or has one only in quotes, which is read into `quoted`."""
    kind = _read_quoted(data, token, quoted) if t.TEXT <= token.kind <= t.ESCAPED else token.kind
    if kind <= t.DECIMAL or kind == t.NULL:
        return MISSING * (kind == t.NULL)
    if kind == t.OPAQUE:
        return DOUBTED
    empty = kind == t.TEXT and token.start == token.end
    if kind < t.NULL and not empty and (plan.field_words if is_field else plan.words):
        return FIELD_WORD if is_field else WORD
    return DROPPED if is_field else DOUBTED if not plan.mixed else MISSING if empty else NOT_A_NUMBER


@aside
def _read_quoted(data: Bytes, token: t.Entry, number: t.Entry) -> int:
    """Read the number in text, and give its kind. Other text is TEXT, or OPAQUE if it may yet be a number."""
    keep_small()
    if not may_be_number(data, token.start, token.end):
        return t.TEXT
    at = read_number(data, token.start, token.end, number)
    return number.kind if at == token.end and number.kind <= t.REAL else t.OPAQUE


@part
def _time(data: Bytes, token: t.Entry, scale: int, quoted: t.Entry, minute: Ints) -> tuple[int, bool]:
    if token.kind == t.INSTANT:
        return token.integer, token.number != 0
    if token.kind == t.TEXT:
        if peek(data, token.start + 4, token.end) == _MINUS:
            return iso_time(data, token.start, token.end, minute)
        if _read_quoted(data, token, quoted) > t.REAL:
            return t.UNSURE, False
        token = quoted
    return epoch_time(token, scale), False


@part
def _copy(data: Bytes, start: int, end: int, names: Bytes, used: int, limit: int) -> int:
    return copy_text(data, start, end, names, used) if 0 < end - start <= limit - used else t.UNSURE


@part
def _copy_value(
    data: Bytes, tape: t.Table, index: int, shift: int, names: Bytes, used: int, limit: int
) -> int:
    if index < 0 or not _NAMING >> item(tape, index + shift).kind & 1:
        return t.UNSURE
    token = item(tape, index + shift)
    end = _copy(data, token.start, token.end, names, used, limit)
    return unescape(names, used, end) if token.kind == t.ESCAPED and end >= 0 else end


@aside
def _copy_tags(
    data: Bytes, tape: t.Table, nodes: t.Table, root: int, shift: int, names: Bytes, used: int, limit: int
) -> int:
    """Append the members of an object, if their keys are in order."""
    keep_small()
    if tape[root].kind != t.OBJECT:
        return t.UNSURE
    for index in range(root + 1, nodes[root].after):
        names[used] = _COMMA
        used = _copy(data, nodes[index].key_start, nodes[index].key_end, names, used + 1, limit)
        if used < 0 or not (index == root + 1 or follows(data, nodes, index)):
            return t.UNSURE
        names[used] = _EQUALS
        used = _copy_value(data, tape, index, shift, names, used + 1, limit)
        if used < 0:
            break
    return used


@part
def _copy_key(keys: Bytes, start: int, end: int, names: Bytes, used: int, limit: int) -> int:
    plain = start >= 0 and read_text(keys, start, end, _NOTHING, _NOTHING)[1] == t.TEXT
    return _copy(keys, start, end, names, used, limit) if plain else t.UNSURE


@part
def _copy_path(
    data: Bytes, nodes: t.Table, root: int, token: int, names: Bytes, used: int, limit: int
) -> int:
    """Append the keys that lead from `root` down to `token`, with dots between."""
    while root != token:
        child = token
        while item(nodes, child).parent != root:
            child = item(nodes, child).parent
        node = item(nodes, child)
        end = _copy(data, node.key_start, node.key_end, names, used, limit)
        if end < 0:
            return t.UNSURE
        used = unescape(names, used, end) if node.escaped else end
        names[np.uint64(used)] = _POINT
        used, root = used + (child != token), child
    return used


@part
def _sample(
    data: Bytes, tape: t.Table, index: int, shift: int, samples: t.Table, sampled: Ints, kept: int
) -> int:
    """The place in `samples` of a token like that at `index`, so that Python decodes each value once."""
    new = item(samples, kept)
    new.kind = digest = t.NULL
    if index >= 0:
        token = item(tape, index + shift)
        new.kind, new.start, new.end = token.kind, token.start, token.end
        new.integer, new.number, digest = token.integer, token.number, digest_of(data, token)
    new.digest, cell = digest, np.uint64(digest & (len(sampled) - 1))
    if sampled[cell] >= kept or samples[sampled[cell]].digest != digest:
        sampled[cell] = kept
    return sampled[cell]  # type: ignore[no-any-return]


@part
def digest_of(data: Bytes, token: t.Entry) -> int:
    digest = t.mix(t.HASH_START, token.kind)
    if token.kind <= t.DECIMAL:
        bits: Any = token.integer if token.kind == t.INTEGER else np.float64(token.number).view(np.int64)
        return t.mix(digest, bits)
    return hash_text(data, token.start, token.end, digest) if token.kind <= t.ESCAPED else digest
