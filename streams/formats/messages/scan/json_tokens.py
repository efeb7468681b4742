"""The tokenizer for JSON.

A topic's messages mostly differ only in their values. So a message whose structure has been read is kept as
a model, and a later one that has the same text between its values needs only those values read.
"""

import numpy as np

from monitors.arrays import Bools, Bytes, Ints
from monitors.jit import aside, kernel, part
from streams.formats.messages.outline import ELEMENTS, ITSELF, MEMBERS
from streams.formats.messages.rejects import MAX_TEXT
from streams.formats.messages.scan import plan as p
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan import text
from streams.formats.messages.scan.numbers import read_number
from streams.formats.messages.scan.text import hash_text, peek, read_text, same
from streams.formats.messages.scan.vectors import keep_small

_QUOTE, _COLON, _COMMA, _BRACE, _END_BRACE, _BRACKET, _END_BRACKET, _SPACE, _A = b'":,{}[] a'
_WHITE_SPACE = sum(1 << byte for byte in b" \t\n\r")
#: Together these keep a path well within the general reader's limits.
_MAX_DEPTH, _MAX_KEY = 8, 120
#: Confluent's JSON Schema framing: a zero byte and the schema's id.
_FRAME = 5
#: The tokens and rows of a message whose structure has been read, and the text after its last value.
MODEL = t.record_type("first", "end", "first_row", "end_row", "gap", "gap_size", "has_labels")
#: How many are kept, and how many tokens may be read in vain before any has fitted.
MODELS, _PATIENCE = 8, 256
_FAILED = 2**62


@kernel
def tokenize(
    settings: t.Table,
    levels: Ints,
    links: Ints,
    models: t.Table,
    data: Bytes,
    starts: Ints,
    ends: Ints,
    first: int,
    paths: Ints,
    tape: t.Table,
    nodes: t.Table,
    rows: Ints,
    messages: t.Table,
    seen: Ints,
    unsure: Bools,
) -> tuple[int, int]:
    """Write records from `first` on until the tape is full: the next record, and the number of messages."""
    keep_small()
    plan, patience = settings[0], _PATIENCE
    index = count = done = made = latest = 0
    for record in range(first, len(starts)):
        if t.item(unsure, record):
            continue
        at, end, tries, fits = t.item(starts, record), t.item(ends, record), 0, False
        model, shift = t.item(models, latest), 0
        while tries < made and patience > 0:
            shift = index - model.first
            if model.end + shift > len(tape):
                return record, done
            fits, size = _follow(data, at, end, model, shift, tape, nodes)
            if fits and (not model.has_labels or _are_labels(data, model, shift, paths, tape, nodes, seen)):
                patience += 2 * size
                break
            latest, fits, patience = latest + 1 if latest + 1 < made else 0, False, patience - size
            model, tries = t.item(models, latest), tries + 1
        if not fits:
            model, shift = models[MODELS], 0
            model.first, model.first_row = index, count
            at = _structure(data, at, end, model, plan, levels, paths, tape, nodes, rows, seen)
            if at == t.FULL:
                return record, done
            fits = at == end and plan.tops >> tape[index].kind & 1 == 1
            fits = fits and t.link(count, model.end_row, plan.leaf, links, rows)
            if not (fits and _are_labels(data, model, shift, paths, tape, nodes, seen)):
                unsure[record] = True
                continue
            latest, made = (made, made + 1) if made < MODELS else ((latest + 1) % MODELS, made)
            models[latest], count, patience = model, model.end_row, patience + 1 + (model.end - index) // 8
        t.add_message(t.item(messages, done), record, model.first_row, model.end_row, shift)
        t.item(messages, done).first, index, done = model.first, model.end + shift, done + 1
    return len(starts), done


@part
def _follow(
    data: Bytes, at: int, end: int, model: t.Entry, shift: int, tape: t.Table, nodes: t.Table
) -> tuple[bool, int]:
    """Read a message's tokens by a model: whether it fits, and how many were read."""
    for index in range(model.first + (model.end > model.first + 1), model.end):  # no one reads the outermost
        node, token = t.item(nodes, index), t.item(tape, index + shift)
        if node.gap_size < 0:
            token.kind = t.item(tape, index).kind
        elif at + node.gap_size < end and same(data, at, node.gap, node.gap_size):
            # Finding where a value ends is slow. The processor goes on as if it were as long as the last.
            start = at + node.gap_size
            at = start + node.length
            size = _scalar(data, start, end, token) - start
            if size != node.length:
                at, node.length = start + size, size if size < _FAILED // 2 else 0
        else:
            return False, index - model.first
    return end - at == model.gap_size and same(data, at, model.gap, end - at), model.end - model.first


@aside
def _structure(
    data: Bytes,
    at: int,
    end: int,
    model: t.Entry,
    plan: t.Entry,
    levels: Ints,
    paths: Ints,
    tape: t.Table,
    nodes: t.Table,
    rows: Ints,
    seen: Ints,
) -> int:
    """Read a message's tokens, nodes and rows, and give where it ends."""
    keep_small()
    index, count, gap, top, depth = model.first, model.first_row, at, t.NONE, 0
    in_object = model.has_labels = False
    arrays = 0  # that are open, and do not hold rows
    if peek(data, at, end) == 0 and peek(data, at + _FRAME, end) == _BRACE:
        at += _FRAME
    at, byte = _skip_space(data, at, end)
    while True:  # once for each value, with its key if it has one
        if at >= end:
            return t.UNSURE
        if index + 2 >= len(tape) or count + 2 >= len(rows):
            return t.FULL
        key = key_end = at + 1
        if in_object:
            key_end, kind = read_text(data, key, end, text.QUOTE, text.JSON_ESCAPES)
            at, colon = _skip_space(data, key_end + 1, end)
            if (byte != _QUOTE) | (colon != _COLON) | (kind != t.TEXT) or not 0 < key_end - key <= _MAX_KEY:
                return t.UNSURE
            at, byte = _skip_space(data, at + 1, end)
        row, length = (t.item(nodes, top).row, t.item(nodes, top).length) if depth else (t.NONE, 0)
        is_row = t.item(nodes, top).has_rows != 0 if depth else byte != _BRACKET
        if is_row:
            t.open_row(rows, count, index + in_object, row)
            row, count = count, count + 1
            if in_object:
                label, node = t.item(tape, index), t.item(nodes, index)
                label.kind, label.start, label.end, rows[row, t.LABEL] = t.TEXT, key, key_end, index
                node.slot, node.parent, node.gap, node.gap_size = t.LABEL, top, gap, key - 1 - gap
                label.digest = node.length = 0
                index, gap, model.has_labels = index + 1, key_end + 1, True
        elif not (in_object or plan.elements):
            row = t.NONE
        token, node = t.item(tape, index), t.item(nodes, index)
        node.parent, node.row, node.key_start, node.key_end = top, row, key, key_end
        node.slot, node.escaped = t.ROOT if is_row else t.NOWHERE, False
        token.digest = path = 0
        if row >= 0 and not is_row:
            above = t.item(nodes, top)
            path = hash_text(data, key, key_end, above.prefix)
            if not in_object:
                path, above.after = t.mix(path, p.ELEMENT + above.after), above.after + 1
            t.place(node, index, path, rows, row, paths)
            if not t.is_new(tape, model.first, index, t.mix(path, row), seen):
                return t.UNSURE
        index += 1
        if (byte == _BRACE) | (byte == _BRACKET):
            in_object = byte == _BRACE
            token.kind, node.gap_size = t.OBJECT if in_object else t.ARRAY, t.NONE
            node.length, node.after, form = length + key_end - key + 1, 0, 0
            if row >= 0 and node.slot == levels[rows[row, t.LEVEL], 0]:
                form = levels[rows[row, t.LEVEL], 1]
            node.has_rows = form & MEMBERS if in_object else form & ELEMENTS or depth == 0
            arrays += not (in_object or node.has_rows)
            node.prefix = t.mix(path, 0 if arrays else plan.joint)
            if in_object and form & ITSELF:
                t.open_row(rows, count, index - 1, row)
                node.row, count, is_row = count, count + 1, True
            if is_row:
                node.prefix = t.HASH_START + rows[node.row, t.LEVEL]
            top, depth = index - 1, depth + 1
            at, byte = _skip_space(data, at + 1, end)
            empty = byte == (_END_BRACE if in_object else _END_BRACKET)
            too_long = depth > _MAX_DEPTH or node.length * len(tape) > MAX_TEXT
            if too_long or (is_row and (empty or not in_object)):
                return t.UNSURE
            if not empty:
                continue
        else:
            node.gap, node.gap_size, node.length = gap, at - gap, 0
            gap = _scalar(data, at, end, token) if at < end else _FAILED
            if gap == _FAILED:
                return t.UNSURE
            at, byte = _skip_space(data, gap, end)
        while depth > 0 and byte == (_END_BRACE if in_object else _END_BRACKET):
            t.item(nodes, top).after = index
            arrays -= not (in_object or t.item(nodes, top).has_rows)
            top, depth = t.item(nodes, top).parent, depth - 1
            in_object = depth > 0 and t.item(tape, top).kind == t.OBJECT
            at, byte = _skip_space(data, at + 1, end)
        if depth == 0 or byte != _COMMA:
            nodes[model.first].after = index
            model.end, model.end_row, model.gap, model.gap_size = index, count, gap, end - gap
            return t.UNSURE if depth else at
        at, byte = _skip_space(data, at + 1, end)


@aside
def _are_labels(
    data: Bytes, model: t.Entry, shift: int, paths: Ints, tape: t.Table, nodes: t.Table, seen: Ints
) -> bool:
    """Whether the key of each row is plain text that is neither twice in its object nor in the plan."""
    keep_small()
    for index in range(model.first, model.end if model.has_labels else 0):
        node, token = t.item(nodes, index), t.item(tape, index + shift)
        if node.slot == t.LABEL:
            if token.kind != t.TEXT or not 0 < token.end - token.start <= _MAX_KEY:
                return False
            digest = hash_text(data, token.start, token.end, t.HASH_START + p.LABELS)
            if t.look_up(paths, digest) or not t.is_new(
                tape, model.first + shift, index + shift, t.mix(digest, node.parent), seen
            ):
                return False
    return True


@part
def _scalar(data: Bytes, at: int, end: int, token: t.Entry) -> int:
    """Read a string, a word or a number, and give where it ends, or `_FAILED`."""
    byte = data[np.uint64(at)]
    if byte == _QUOTE:
        token.start = at + 1
        token.end, token.kind = read_text(data, at + 1, end, text.QUOTE, text.JSON_ESCAPES)
        at = token.end + 1 if token.end < end else _FAILED
    elif byte >= _A:
        at, word = text.read_word(data, at, end)
        kind = t.TRUE if word == text.TRUE else t.FALSE if word == text.FALSE else t.INVALID
        token.kind = t.NULL if word == text.NULL else kind
    else:
        token.start = at
        token.end = at = read_number(data, at, end, token)
    return _FAILED if token.kind == t.INVALID else at


@part
def _skip_space(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The place of the next byte that is not white space, and that byte."""
    byte = peek(data, at, end)
    while byte <= _SPACE and _WHITE_SPACE >> byte & 1:
        at += 1
        byte = peek(data, at, end)
    return at, byte
