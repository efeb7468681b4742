"""The explainer: the relations of one monitor's streams to their drivers, and all that is done to them."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints, extended, grown
from monitors.errors import ChartError
from monitors.explain import journal, lending, levelling, loop, records, stored
from monitors.explain.fit import Fitted, Lesson, fit, is_counter
from monitors.explain.records import BY_RELATION, MOST_TERMS, NOBODY, WIDEST, Records, Tables

_PIECE_BYTES = 4 << 20
#: The journal is cleared out once this many times as many streams have finished as are still learning.
_SPENT = 4


class Hindsight(NamedTuple):
    """The readings that a stream learned from, which the reading at `position` completed.

    Their expected values are cross-validated. Times are microseconds.
    """

    position: int
    row: int
    values: Floats
    expected: Floats
    times: Floats


class Loan(NamedTuple):
    """From the reading at `position` on, the stream in `row` has the relation of the one in `lender`."""

    position: int
    row: int
    lender: int


class Explained(NamedTuple):
    verdicts: loop.Verdicts
    learned: list[Hindsight]
    loans: list[Loan]


class StoredLines(NamedTuple):
    """Some lines of one table, as they are stored."""

    table: str
    rows: Ints
    lines: bytes


class Explainer:
    """Gives readings their expected values. Channels and relations are each numbered from 0.

    A relation is learned from its stream's first `learn` readings, on its named drivers and, if `siblings`
    is set, on the other channels of its group. With `peers`, relations are to be put in rings by `link`.
    In a crowd, groups end their learning in turn and so a little sooner, which spreads the work of the fits
    over many readings. Results do not depend on how moments are batched.
    """

    def __init__(self, learn: int, *, siblings: bool, peers: bool = False) -> None:
        self.learn, self.siblings = learn, siblings
        #: How many relations it has tried to fit. Another thread may watch this for progress.
        self.fits = 0
        self.tables = Tables(
            np.zeros(0, records.CHANNEL),
            np.zeros(0, records.RELATION),
            np.zeros((0, 0), records.TERM),
            np.zeros((0, 0), np.float32),
            np.zeros((0, 0), np.float32),
            np.zeros((0, levelling.CELLS)),
            np.zeros((0, int(peers)), records.PEER),
            np.zeros(0, records.LINK),
            np.zeros(0, records.BLOCK),
        )
        self.channels = self.relations = 0
        #: Set when the journal was rewritten, which only a full snapshot can record.
        self.reshaped = False
        self._journalled = 0  # blocks
        self._finished = 0  # learners whose readings are still in the journal
        self._changed = np.zeros(0, np.bool_)
        self._work = np.zeros((MOST_TERMS + 2, MOST_TERMS + 1))

    def add_channels(self, count: int) -> Ints:
        """Make `count` more channels, each in no group, and return their numbers."""
        new = np.arange(self.channels, self.channels + count)
        self._resize("channels", self.channels + count)
        for field in ("entry", "group", "next", "witness"):
            self.tables.channels[field][new] = NOBODY
        self.tables.channels["time"][new] = np.nan
        return new

    def join_groups(self, channels: Ints, firsts: Ints, lasts: Ints) -> None:
        """Put channels in the groups that begin with `firsts`, after `lasts`, which may be `NOBODY`."""
        self.tables.channels["group"][channels] = firsts
        self.tables.channels["next"][lasts[lasts != NOBODY]] = channels[lasts != NOBODY]

    def add_relations(self, channels: Ints, drivers: Ints) -> None:
        """Start learning the streams of `channels`, from their named `drivers` and any siblings.

        Those are `[stream, driver, 2]`: the first of two channels that has been heard when the stream is.
        A stream is not its own driver.
        """
        if drivers.shape[1] > MOST_TERMS:
            raise ChartError(f"a stream can have at most {MOST_TERMS} named drivers, not {drivers.shape[1]}")
        rows = np.arange(self.relations, self.relations + len(channels))
        self._resize("relations", self.relations + len(channels))
        self._make_room(drivers.shape[1], delayed=False)
        itself = (drivers == channels[:, None, None]).any(axis=2)
        drivers = np.take_along_axis(drivers, np.argsort(itself, axis=1, kind="stable")[..., None], 1)
        self._begin(rows, channels, (~itself).sum(axis=1), drivers[..., 0], drivers[..., 1])

    def link(self, following: Ints, channels: Ints) -> None:
        """Give each relation the next one round its ring of peers, and the channel for their mean.

        This is not saved, and is due again whenever relations have come or gone.
        """
        links = np.empty(self.relations, records.LINK)
        links["next"], links["channel"] = following, channels
        self.tables = self.tables._replace(links=links)

    def relearn(self, rows: Ints) -> None:
        """Forget the relations in `rows`."""
        self._withdraw(rows)
        relations, terms = self.tables.relations[rows], self.tables.terms[rows]
        self._begin(rows, relations["channel"], relations["named"], terms["driver"], terms["otherwise"])
        self.tables.peers["relearning"][rows] = 1

    def reset_level(self, rows: Ints, in_alarm: Bools) -> None:
        """Let the relations in `rows` find new levels. `in_alarm` has an entry for every relation."""
        self._changed[levelling.begin(self.tables, rows, in_alarm)] = True
        for field in ("count", "gap", "low", "high"):  # and so a new place among their peers
            self.tables.peers[field][rows[in_alarm[rows]]] = 0

    def channels_of(self, rows: Ints) -> Ints:
        """The channels that some relations use, or may come to."""
        relations, terms = self.tables.relations[rows], self.tables.terms[rows]
        groups = self.tables.channels["group"][: self.channels]
        (used, named), own = _in_use(relations, terms), relations["channel"]
        siblings = np.flatnonzero(np.isin(groups, groups[own]) & (groups != NOBODY))
        return np.unique(np.concatenate([own, terms["driver"][used], terms["otherwise"][named], siblings]))

    def adopt(self, other: "Explainer", theirs: Ints, rows: Ints, channels: Ints) -> None:
        """Replace the relations in `rows`, which are learning, by some of `other`.

        `channels` has this one's number for each of the other's `channels_of` them, and else `NOBODY`.
        """
        self._make_room(other.tables.terms.shape[1], delayed=other.tables.lines.shape[1] > 0)
        for name, lines in other._whole_lines(theirs).items():
            table = getattr(self.tables, name)
            table[rows] = lines[:, : table.shape[1]] if name in WIDEST else lines
        relations, terms = self.tables.relations[rows], self.tables.terms[rows]
        _renumber(relations, terms, np.append(channels, NOBODY))
        terms["voting"] = terms["vote"] = terms["sure"] = 0
        self.tables.relations[rows], self.tables.terms[rows], self._changed[rows] = relations, terms, True
        known, mine, given = np.flatnonzero(channels != NOBODY), self.tables.channels, other.tables.channels
        later = known[np.nan_to_num(mine["time"][channels[known]], nan=-np.inf) < given["time"][known]]
        for field in ("value", "time", "heard"):
            mine[field][channels[later]] = given[field][later]
        mine["journalled"][channels[later]] = 0
        own = other.tables.relations["channel"][theirs]
        for field in ("score", "blamed"):
            mine[field][channels[own]] = given[field][own]
        if (learning := relations["phase"] == records.LEARNING).any():
            chains = known[(mine["entry"][channels[known]] == NOBODY) | np.isin(known, own[learning])]
            self._adopt_journal(other, theirs, rows, chains, channels[chains])

    def _adopt_journal(self, other: "Explainer", theirs: Ints, rows: Ints, given: Ints, mine: Ints) -> None:
        """Give the channels `mine` the readings that `other` has kept of its channels `given`."""
        numbers, owners = np.full(other.relations + 1, NOBODY), np.full(other.channels, NOBODY)
        numbers[theirs], owners[given] = rows, mine
        blocks, held = other.tables.journal[: other._journalled], self.tables.journal[: self._journalled]
        blocks = blocks[owners[blocks["channel"]] != NOBODY]
        blocks["channel"] = owners[blocks["channel"]]
        journal.retag(blocks, numbers)
        self.tables.channels["journalled"][mine] = 0
        self._compact(np.concatenate([held[~np.isin(held["channel"], mine)], blocks], dtype=records.BLOCK))

    def fit_early(self, fewest: int) -> None:
        """Fit each relation that is learning to the readings that it has, if they are `fewest` or more."""
        relations = self.tables.relations[: self.relations]
        rows = np.flatnonzero((relations["phase"] == records.LEARNING) & (relations["count"] >= fewest))
        for some, drivers, lesson in journal.lessons(self.tables, rows, siblings=self.siblings):
            self._fit(some, drivers, lesson)

    def is_crowded(self, readings: int) -> bool:
        """Whether a crowd of streams may end their learning within so many readings, or ask for loans."""
        rows = self._learners() if self._journalled else np.zeros(0, np.int64)
        counts = self.tables.relations["count"][rows] + readings / max(len(rows), 1)
        soon = counts >= self.learn - self.learn // records.HASTE
        soon |= self.tables.peers["has_elder"][rows].any(axis=1)
        return bool(np.count_nonzero(soon) > records.CROWD)

    @property
    def bytes_a_relation(self) -> int:
        return sum(_line_bytes(getattr(self.tables, name)) for name in ("channels", *BY_RELATION))

    @property
    def bytes_to_learn(self) -> int:
        """For each channel, if its times are uneven."""
        return records.BLOCK.itemsize * (2 * self.learn // records.BLOCK_CELLS + 1)

    @property
    def fields(self) -> stored.Fields:
        """The layout of what `export` gives."""
        return {name: stored.fields_of(lines) for name, lines in self._whole_lines([]).items()}

    def export(self, row: int, name_of: Callable[[int], str]) -> stored.StoredRelation | None:
        """A relation that is learned, with its channels by name."""
        if row >= self.relations or self.tables.relations["phase"][row] < records.EXPLAINED:
            return None
        lines = self._whole_lines([row])
        relation, terms = lines["relations"], lines["terms"]
        relation["cause"], relation["hold"], relation["holds"], relation["held"] = NOBODY, 0, 0, 0
        relation["medium"] = relation["slow"] = relation["trial"] = 0
        terms["voting"] = terms["vote"] = terms["sure"] = 0
        used, named = _in_use(relation, terms)
        channels = np.unique(np.r_[relation["channel"], terms["driver"][used], terms["otherwise"][named]])
        numbers = np.full(self.channels + 1, NOBODY)
        numbers[channels] = np.arange(len(channels))
        _renumber(relation, terms, numbers)
        return stored.StoredRelation.of(tuple(map(name_of, channels.tolist())), lines)

    def install(
        self, row: int, exported: stored.StoredRelation, fields: stored.Fields, channels: Ints
    ) -> None:
        """Give a new relation what `export` gave. `channels` has this one's number for each of its names."""
        lines = exported.lines(fields)
        count = max(int(lines["relations"][field][0]) for field in ("terms", "named"))
        self._make_room(count, delayed=bool(lines["terms"]["delayed"].any()))
        for name in lines.keys() & BY_RELATION:
            into = getattr(self.tables, name)[row : row + 1]
            stored.copy_fields(lines[name][: into.size], into)
        relation, terms = self.tables.relations[row : row + 1], self.tables.terms[row : row + 1]
        _renumber(relation, terms, np.append(channels, NOBODY))
        # A driver that is yet to be heard must not drag a lag far from its usual values.
        used = terms[_in_use(relation, terms)[0]]
        unheard = used[np.isnan(self.tables.channels["time"][used["driver"]])]
        self.tables.channels["value"][unheard["driver"]] = unheard["origin"]

    def update(self, batch: loop.Heard, counterpart: lending.Counterpart | None = None) -> Explained:
        """Take readings in order. Times are microseconds; a moment must not be split between calls.

        With a `counterpart`, new streams may borrow their peers' relations.
        """
        count = len(batch.values)
        tally = np.zeros(loop.LEARNERS + 1, np.int64)
        shared, gathered, explained = np.zeros((3, count), np.bool_)
        out = loop.Verdicts(
            np.full(count, np.nan),
            np.zeros(count, np.uint8),
            np.full(count, NOBODY, np.int32),
            shared,
            gathered,
            explained,
            np.empty(count, np.int64),
            self._changed,
            tally,
        )
        done, learned, loans = 0, list[Hindsight](), []
        owners = cache(lambda: lending.owners(self.tables))
        while done < count:
            tally[:] = self._journalled, 0, 0, -1
            done = loop.run(self.tables, self.learn, self.siblings, batch, done, out, self._work)
            self._journalled = int(tally[loop.JOURNALLED])
            due = {}
            for position in out.filled[: tally[loop.FILLED]].tolist():
                row = int(batch.relations[position])
                if self.tables.relations["phase"][row] == records.DUE:
                    due[row] = position
                elif counterpart:
                    lender, self.fits = lending.borrow(self.tables, row, counterpart, owners()), self.fits + 1
                    loans += [Loan(position, row, lender)] * (lender != NOBODY)
                    self._finished += lender != NOBODY
            learned += self._finish(due, out) if due else []
            if needed := int(tally[loop.ROOM_NEEDED]):
                self._resize("journal", self._journalled + needed + 2 * (count - done) // records.BLOCK_CELLS)
        if (learned or loans) and self._finished >= _SPENT * len(self._learners()):
            self._compact(self.tables.journal[: self._journalled])
        return Explained(out, learned, loans)

    def keep(self, rows: Ints, *, expire: bool) -> Ints:
        """Keep only these relations. To `expire` also drops unused channels not heard since the last time.

        Both are numbered afresh. Returns the old numbers of the channels.
        """
        self._withdraw(dropped := np.setdiff1d(np.arange(self.relations), rows))
        self.tables.channels["heard"][self.tables.relations["channel"][dropped]] = 0
        old_rows = np.full(self.relations + 1, NOBODY)
        old_rows[rows] = np.arange(len(rows))
        self.tables = self.tables._replace(**{name: getattr(self.tables, name)[rows] for name in BY_RELATION})
        self.relations, self._changed = len(rows), np.ones(len(rows), np.bool_)
        self._compact(self.tables.journal[: self._journalled])
        channels, relations, terms, *_, links, blocks = self.tables
        journal.retag(blocks, old_rows)
        used, named = _in_use(relations, terms)
        wanted = (channels["heard"] > 0)[: self.channels] | (not expire)
        wanted[relations["channel"]] = wanted[terms["driver"][used]] = wanted[terms["otherwise"][named]] = (
            True
        )
        wanted[links["channel"][rows[: len(links)]]] = True
        kept = np.flatnonzero(wanted)
        numbers = np.append(np.where(wanted, np.cumsum(wanted) - 1, NOBODY), NOBODY)
        firsts = np.flatnonzero(channels["group"][: self.channels] == np.arange(self.channels)).tolist()
        members = np.fromiter(chain(*(journal.members_of(channels, first) for first in firsts)), np.int64)
        members = members[wanted[members]]
        begins = np.diff(channels["group"][members], prepend=NOBODY) != 0
        self.tables, self.channels = self.tables._replace(channels=channels[kept]), len(kept)
        channels, members = self.tables.channels, numbers[members]
        channels["heard"] *= not expire
        channels["next"], channels["witness"] = NOBODY, old_rows[channels["witness"]]
        lasts = np.where(begins, NOBODY, np.roll(members, 1))
        self.join_groups(members, members[begins][np.cumsum(begins) - 1], lasts)
        blocks["channel"] = numbers[blocks["channel"]]
        _renumber(relations, terms, numbers)
        return kept

    def save(self, *, full: bool) -> Iterator[StoredLines]:
        """All the state, or what has changed since the last call. Channels are small, and all are given."""
        changed = np.arange(self.relations) if full else np.flatnonzero(self._changed)
        unsaved = self.tables.journal["unsaved"][: self._journalled]
        wanted = dict.fromkeys(BY_RELATION, changed) | {
            "channels": np.arange(self.channels),
            "journal": np.arange(self._journalled) if full else np.flatnonzero(unsaved),
        }
        self._changed[:], unsaved[:], self.reshaped = False, 0, False
        for name, rows in wanted.items():
            table = getattr(self.tables, name)
            step = _PIECE_BYTES // max(_line_bytes(table), 1)
            for start in range(0, len(rows) * bool(table.size), step):
                some = rows[start : start + step]
                # The bytes of each field go together, which compresses best.
                yield StoredLines(name, some, _as_bytes(table)[some].tobytes(order="F"))

    def load(self, piece: StoredLines) -> None:
        """Put back what `save` gave. Fields that have been added since are zero."""
        size = int(piece.rows.max()) + 1
        self._resize("relations" if piece.table in BY_RELATION else piece.table, size)
        lines = np.frombuffer(piece.lines, np.uint8).reshape(-1, len(piece.rows)).T
        if piece.table in WIDEST:
            self._widen(piece.table, lines.shape[1] // getattr(self.tables, piece.table).itemsize)
        _as_bytes(getattr(self.tables, piece.table))[piece.rows, : lines.shape[1]] = lines
        if piece.table == "journal":
            self._journalled, self._finished = max(size, self._journalled), self.relations

    def _resize(self, table: str, size: int) -> None:
        names = BY_RELATION if table == "relations" else (table,)
        grow = extended if table == "journal" else grown
        self.tables = self.tables._replace(**{name: grow(getattr(self.tables, name), size) for name in names})
        if table == "relations":
            self.relations, self._changed = max(size, self.relations), grown(self._changed, size)
        elif table == "channels":
            self.channels = max(size, self.channels)

    def _widen(self, name: str, width: int) -> None:
        self.tables = self.tables._replace(**{name: _widened(getattr(self.tables, name), width)})

    def _make_room(self, terms: int, *, delayed: bool) -> None:
        """Let the tables hold a relation of so many terms."""
        self._widen("terms", terms)
        self._widen("covariances", (terms + 1) * (terms + 2) // 2)
        self._widen("lines", WIDEST["lines"] * delayed)

    def _whole_lines(self, rows: Ints | list[int]) -> dict[str, Records]:
        """A copy of some relations, in lines that are as wide as any can need."""
        lines = {name: getattr(self.tables, name)[rows] for name in BY_RELATION}
        return lines | {name: _widened(lines[name], width) for name, width in WIDEST.items()}

    def _begin(self, rows: Ints, channels: Ints, named: Ints, drivers: Ints, otherwise: Ints) -> None:
        for name in BY_RELATION:
            _as_bytes(getattr(self.tables, name))[rows] = 0
        relations, terms = self.tables.relations, self.tables.terms[:, : drivers.shape[1]]
        relations["channel"][rows], relations["named"][rows] = channels, named
        relations["cause"][rows], relations["time"][rows] = NOBODY, -np.inf
        wanted = np.arange(drivers.shape[1]) < named[:, None]
        terms["driver"][rows], terms["otherwise"][rows] = drivers * wanted, otherwise * wanted
        self._changed[rows] = True

    def _withdraw(self, rows: Ints) -> None:
        """Take back what some relations have said of their own channels and of their drivers."""
        relations, terms = self.tables.relations[rows], self.tables.terms[rows]
        channels, own = self.tables.channels, relations["channel"]
        channels["score"][own] = channels["blamed"][own] = 0
        named = terms[_in_use(relations, terms)[1]]
        np.subtract.at(channels["voters"], named["driver"], named["voting"])
        np.subtract.at(channels["votes"], named["driver"], named["vote"])
        accused = named["driver"][np.isin(channels["witness"][named["driver"]], rows)]
        channels["witness"][accused] = NOBODY
        channels["accused"][accused] = channels["hearing"][accused] = 0

    def _finish(self, due: dict[int, int], out: loop.Verdicts) -> Iterator[Hindsight]:
        """Fit the relations that are `due`, each with the position of its last reading."""
        for rows, drivers, lesson in journal.lessons(self.tables, np.array([*due]), siblings=self.siblings):
            usable, lines = ~np.isnan(lesson.values[0]), self._fit(rows, drivers, lesson)
            for row, values, expected in zip(rows.tolist(), lesson.values, lines, strict=True):
                values, expected = values[usable], expected[usable]
                if self.tables.relations["phase"][row] == records.LEARNING:
                    out.withheld[due[row]] = loop.TOO_SOON
                else:
                    out.expected[due[row]], out.withheld[due[row]] = expected[-1], 0
                    yield Hindsight(due[row], row, values, expected, lesson.times[usable])

    def _fit(self, rows: Ints, drivers: Ints, lesson: Lesson) -> Floats:
        """Gives the expected values. A stream whose named drivers were too often absent learns again."""
        channels, relations = self.tables.channels, self.tables.relations
        self.fits, self._finished = self.fits + len(rows), self._finished + len(rows)
        own = relations["channel"][rows]
        channels["turn"][np.where(channels["group"][own] == NOBODY, own, channels["group"][own])] = 0
        relations["count"][rows] = relations["muted"][rows] = 0
        relations["phase"][rows], relations["hold"][rows] = records.UNEXPLAINED, records.CLEAR
        relations["time"][rows], expected = lesson.times[-1], np.full(lesson.values.shape, np.nan)
        for fitted in fit(lesson) if len(drivers) else ():
            self._install(rows[fitted.streams], fitted, drivers)
            expected[fitted.streams] = fitted.expected
        if lesson.named:
            counters = is_counter(lesson.values[:, ~np.isnan(lesson.values[0])])
            again = rows[(relations["phase"][rows] == records.UNEXPLAINED) & ~counters]
            ages = np.nan_to_num(lesson.times - lesson.stamps[: lesson.named]).sum(axis=1)
            relations["phase"][again], relations["retrying"][again] = records.LEARNING, 1
            relations["hold"][again], relations["cause"][again] = records.OLD, drivers[ages.argmax()]
        return expected

    def _install(self, rows: Ints, fitted: Fitted, drivers: Ints) -> None:
        count, delay, longest = fitted.covariances.shape[1] - 1, len(fitted.line), records.LONGEST_DELAY
        given = {"phase": records.EXPLAINED, "terms": count, "delay": delay, "cursor": longest}
        for field, column in (fitted.relations | given).items():
            self.tables.relations[field][rows] = column
        self._make_room(count, delayed=delay > 0)
        for field, column in (fitted.terms | {"driver": drivers[fitted.terms["driver"]]}).items():
            self.tables.terms[field][rows, :count] = column
        lower = fitted.covariances[:, np.tri(count + 1, dtype=np.bool_)]
        self.tables.covariances[rows, : lower.shape[1]] = lower
        self.tables.lines[rows, longest + 1 - delay :] = fitted.line

    def _learners(self) -> Ints:
        relations = self.tables.relations[: self.relations]
        return np.flatnonzero((relations["phase"] == records.LEARNING) & (relations["count"] > 0))

    def _compact(self, blocks: Records) -> None:
        """Let the journal be those of `blocks` that a learner can need."""
        channels, rows = self.tables.channels[: self.channels], self._learners()
        learners, terms = self.tables.relations[rows], self.tables.terms[rows]
        until = np.full(self.channels + 1, -np.inf)
        if self.siblings:
            groups = until.copy()
            np.maximum.at(groups, channels["group"][learners["channel"]], learners["time"])
            until[:-1] = np.where(channels["group"] == NOBODY, -np.inf, groups[channels["group"]])
        np.maximum.at(until, learners["channel"], learners["time"])
        which, slot = np.nonzero(_in_use(learners, terms)[1])
        np.maximum.at(until, terms["driver"][which, slot], learners["time"][which])
        self.tables = self.tables._replace(journal=journal.compacted(channels, blocks, until))
        self._journalled, self._finished, self.reshaped = len(self.tables.journal), 0, True


def _in_use(relations: Records, terms: Records) -> tuple[Bools, Bools]:
    """Which terms of each relation have a driver, and which a named one."""
    places = np.arange(terms.shape[1])
    return (
        places < np.maximum(relations["terms"], relations["named"])[:, None],
        places < relations["named"][:, None],
    )


def _renumber(relations: Records, terms: Records, numbers: Ints) -> None:
    """Give the channels that they refer to their new `numbers`."""
    used, named = _in_use(relations, terms)
    relations["channel"], relations["cause"] = numbers[relations["channel"]], numbers[relations["cause"]]
    terms["driver"][used] = numbers[terms["driver"][used]]
    terms["otherwise"][named] = numbers[terms["otherwise"][named]]


def _widened(table: Records, width: int) -> Records:
    if width <= table.shape[1]:
        return table
    wider = np.zeros((len(table), width), table.dtype)
    wider[:, : table.shape[1]] = table
    return wider


def _line_bytes(table: Records) -> int:
    return table.itemsize * math.prod(table.shape[1:])


def _as_bytes(table: Records) -> Records:
    return table.view(np.uint8).reshape(len(table), _line_bytes(table))
