"""Rows of a ready-made format by their sort, so that its parser is asked about each sort only once."""

import threading
from contextlib import suppress
from typing import Any

import numpy as np

from monitors.arrays import NO_TIME, Bytes, Ints
from monitors.jit import kernel, lowest_bit
from streams.formats.messages.layout import MessageLayout
from streams.formats.messages.outline import Outline
from streams.formats.messages.rejects import Refused
from streams.formats.messages.scan import emit as e
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.clock import epoch_time
from streams.formats.messages.scan.plan import ScanPlan
from streams.formats.messages.scan.vectors import keep_small
from streams.formats.messages.senml import RELATIVE_BELOW
from streams.formats.quality import is_good

ANSWERS = 1 << 13
_AS_SCANNED = -1
_SECOND, _HALF_OF_TIME = 10**9, 2**62


class Answers(threading.local):
    """A table for `look_up` that grows by what a kernel asks, and begins again when it is full."""

    def __init__(self) -> None:
        self.table, self._count = np.zeros((2 * ANSWERS, 2), np.int64), 0

    def add(self, digest: int, answer: int) -> None:
        self._count += 1
        if self._count % ANSWERS == 0:
            self.table.fill(0)
        t.enter(self.table, digest, answer)


class Sorts:
    def __init__(self, layout: MessageLayout, outline: Outline) -> None:
        self._layout, self._outline, self._answers = layout, outline, Answers()

    def mark(
        self,
        data: Bytes,
        sent: Ints,
        plan: ScanPlan,
        tape: t.Table,
        nodes: t.Table,
        rows: Ints,
        messages: t.Table,
    ) -> None:
        """Put the flags that `emit` is to give each row's readings in the `digest` of its own token."""
        first, leaf, telling = 0, len(plan.levels) - 1, plan.telling
        while True:
            first, row, digest = _mark(
                data, tape, nodes, rows, messages, first, leaf, telling, self._answers.table
            )
            if first == len(messages):
                break
            found = {}
            for (path, slot), (_, out, by_value) in zip(plan.told.items(), telling.tolist(), strict=True):
                source = row
                for _ in range(out):
                    source = rows[source, t.OUTER]
                if (index := rows[source, slot]) >= 0:
                    found[path] = _stand_in(
                        data, tape, nodes, index, messages[first]["shift"], slot, by_value
                    )
            self._answers.add(digest, self._flags(found, plan.chosen))
        if self._outline.carried:
            _add_bases(sent, tape, rows, messages, *(plan.told[path] for path in ("bt", "t", "bv", "v")))

    def _flags(self, found: dict[str, Any], chosen: list[str]) -> int:
        """How the parser's reading of a row differs from the outline's."""
        layout, outline = self._layout, self._outline
        if "*" in found or any(each is t.UNREAD for each in found.values()):
            return e.DOUBTED
        said = {
            alias: found[path]
            for alias, paths in outline.aliases.items()
            for path in paths[::-1]
            if path in found
        }
        with suppress(Refused):
            rows = outline.parse(outline.document(found), said | found) if outline.parse else []
            if rows is None:
                return e.DOUBTED
            if not outline.closed:
                return _AS_SCANNED
            if not rows:
                return e.DROPPED
            value, time = (rows[0].find(path) for path in (layout.value or "", layout.time or ""))
            if layout.time in outline.derived and not outline.carried and time != said.get(layout.time):
                return e.DOUBTED
            if any(rows[0].find(path) != found[path] for path in chosen if path in found):
                return e.DOUBTED
            if layout.quality in outline.derived and not is_good(rows[0].find(layout.quality), layout.good):
                return e.BAD_QUALITY
            if repr(value) == repr(said[layout.value or ""]):
                return _AS_SCANNED
            return e.MISSING if value is None else e.NOT_A_NUMBER if isinstance(value, list) else e.DOUBTED
        return e.DOUBTED


def _stand_in(
    data: Bytes, tape: t.Table, nodes: t.Table, index: int, shift: int, slot: int, by_value: bool
) -> Any:
    """A token's value if that counts, or else another that is as empty, and unlike those of other slots."""
    if nodes[index]["gap_size"] < 0:
        return {} if tape[index]["kind"] != t.ARRAY else [slot] * bool(nodes[index]["after"] > index + 1)
    value = t.value_of(data, *tape[index + shift].tolist())
    return type(value)(slot) if value and type(value) in (int, float, str) and not by_value else value


@kernel
def _mark(
    data: Bytes,
    tape: t.Table,
    nodes: t.Table,
    rows: Ints,
    messages: t.Table,
    first: int,
    leaf: int,
    telling: Ints,
    answers: Ints,
) -> tuple[int, int, int]:
    """Go from message `first` up to a row whose sort has no answer: its message, itself, and its sort."""
    keep_small()
    for place in range(first, len(messages)):
        message = t.item(messages, place)
        for row in range(message.first_row, message.end_row):
            if rows[row, t.LEVEL] != leaf:
                continue
            digest, source, level = t.HASH_START, np.uint64(row), 0
            rest = rows[row, t.TOLD] & (1 << len(telling)) - 1
            while rest:
                entry, rest = lowest_bit(rest), rest & rest - 1
                while level < telling[entry, 1]:
                    source, level = np.uint64(rows[source, t.OUTER]), level + 1
                index = rows[source, np.uint64(telling[entry, 0])]
                if index < 0:
                    rows[row, t.TOLD] ^= 1 << entry
                    continue
                node, token = t.item(nodes, index), t.item(tape, index + message.shift)
                if node.gap_size < 0:
                    sort = 2 * t.item(tape, index).kind + (node.after > index + 1)
                elif telling[entry, 2]:
                    sort = e.digest_of(data, token)
                else:
                    is_empty = token.number == 0 if token.kind <= t.DECIMAL else token.start == token.end
                    sort = 2 * token.kind + (is_empty and token.kind <= t.TEXT)
                digest = t.mix(digest, sort ^ entry << 8)
            flags = t.look_up(answers, digest)
            if not flags:
                return place, row, digest
            t.item(tape, rows[row, t.ROOT] + message.shift).digest = flags
    return len(messages), 0, 0


@kernel
def _add_bases(
    sent: Ints, tape: t.Table, rows: Ints, messages: t.Table, base_time: int, time: int, base: int, value: int
) -> None:
    """Add SenML's base value to each value, and make the token of each record the instant that it is of."""
    for message in messages:
        for row in range(message.first_row, message.end_row):
            own, now = tape[rows[row, t.ROOT] + message.shift], sent[message.record]
            if rows[row, base] >= 0 and rows[row, value] >= 0:
                tape[rows[row, value] + message.shift].number += tape[rows[row, base] + message.shift].number
            own.kind, own.integer, own.number = t.INSTANT, 0, 0.0
            for index in rows[row, base_time], rows[row, time]:
                part = epoch_time(tape[index + message.shift], _SECOND) if index >= 0 else 0
                own.integer += part
                own.digest = e.DOUBTED if part == t.UNSURE or abs(part) >= _HALF_OF_TIME else own.digest
            if own.integer < RELATIVE_BELOW * _SECOND:
                if own.integer <= -_HALF_OF_TIME or not (now == NO_TIME or abs(now) < _HALF_OF_TIME):
                    own.digest = e.DOUBTED
                own.integer = now if now == NO_TIME else now + own.integer
