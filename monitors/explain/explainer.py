"""The explainer: the relations of one monitor's streams to their drivers, and all that is done to them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints, grown
from monitors.errors import ChartError
from monitors.explain import bounds, journal, lending, levelling, loop, records, stored
from monitors.explain.fit import Fitted, fit, is_counter
from monitors.explain.records import BY_RELATION, MOST_TERMS, NOBODY, Records, Tables

_PIECE_BYTES = 4 << 20
#: A named driver votes only if it moves the stream by at least this many residual sd.
_MATTERS = 1.0
#: For a stream that is computed from its drivers, a residual within this many sd is rounding.
_ROUNDING = 5.0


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
    """The arrays have one entry a reading; see `loop.Verdicts`."""

    expected: Floats
    withheld: Ints
    suspects: Ints
    shared: Bools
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
    Results do not depend on how moments are batched.
    """

    def __init__(self, learn: int, *, siblings: bool, peers: bool = False) -> None:
        self.learn, self.siblings = learn, siblings
        #: How many relations it has tried to fit. Another thread may watch this for progress.
        self.fits = 0
        self.tables = Tables(
            np.zeros(0, records.CHANNEL),
            np.zeros(0, records.RELATION),
            np.zeros((0, MOST_TERMS), records.TERM),
            np.zeros((0, records.COVARIANCES), np.float32),
            np.zeros((0, records.LONGEST_DELAY + 1), np.float32),
            np.zeros((0, levelling.CELLS)),
            np.zeros((0, int(peers)), records.PEER),
            np.zeros(0, records.ENTRY),
        )
        self.channels = self.relations = 0
        #: Set when the journal was rewritten, which only a full snapshot can record.
        self.reshaped = False
        self._journalled = self._journal_saved = 0
        self._spent = 0  # readings in the journal whose learners have finished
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

    def join_group(self, channel: int, last: int) -> None:
        """Put a channel in the group that ends with `last`, or in a new one if that is `NOBODY`."""
        channels = self.tables.channels
        channels["group"][channel] = channel if last == NOBODY else channels["group"][last]
        if last != NOBODY:
            channels["next"][last] = channel

    def add_relation(self, channel: int, drivers: list[tuple[int, int]]) -> None:
        """Start learning the stream of `channel`, from the named `drivers` and any siblings.

        Each driver is the first of its two channels that has been heard when the stream is.
        """
        if len(drivers) > MOST_TERMS:
            raise ChartError(f"a stream can have at most {MOST_TERMS} named drivers, not {len(drivers)}")
        row = self.relations
        self._resize("relations", row + 1)
        self._begin(row, channel, drivers)

    def link(self, following: Ints, channels: Ints) -> None:
        """Give each relation the next one round its ring of peers, and the channel for their mean."""
        peers = self.tables.peers[: self.relations, 0]
        peers["next"], peers["channel"] = following, channels

    def relearn(self, rows: Ints) -> None:
        """Forget the relations in `rows`."""
        relations, terms = self.tables.relations, self.tables.terms
        for row in rows.tolist():
            self._withdraw(row)
            drivers = terms[["driver", "otherwise"]][row, : relations["named"][row]].tolist()
            links = self.tables.peers[["next", "channel"]][row].copy()
            self._begin(row, int(relations["channel"][row]), drivers)
            self.tables.peers[["next", "channel"]][row], self.tables.peers["relearning"][row] = links, 1

    def reset_level(self, rows: Ints, in_alarm: Bools) -> None:
        """Let the relations in `rows` find new levels. `in_alarm` has an entry for every relation."""
        self._changed[levelling.begin(self.tables, rows, in_alarm)] = True
        for field in ("count", "gap", "low", "high"):  # and so a new place among their peers
            self.tables.peers[field][rows[in_alarm[rows]]] = 0

    def channels_of(self, rows: Ints) -> Ints:
        """The channels that some relations use, or may come to."""
        relations, terms = self.tables.relations[rows], self.tables.terms[rows]
        groups = self.tables.channels["group"][: self.channels]
        (used, named), own = _in_use(relations), relations["channel"]
        siblings = np.flatnonzero(np.isin(groups, groups[own]) & (groups != NOBODY))
        return np.unique(np.concatenate([own, terms["driver"][used], terms["otherwise"][named], siblings]))

    def adopt(self, other: "Explainer", theirs: Ints, rows: Ints, channels: Ints) -> None:
        """Replace the relations in `rows`, which are learning, by some of `other`.

        `channels` has this one's number for each of the other's `channels_of` them, and else `NOBODY`.
        """
        for name in BY_RELATION:
            getattr(self.tables, name)[rows] = getattr(other.tables, name)[theirs]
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
        start, entries = self._journalled, other.tables.journal[: other._journalled].copy()
        numbers = np.full(other.relations + 1, NOBODY)
        numbers[theirs] = rows
        tags, newest = entries["learner"], other.tables.channels["entry"][given]
        tags[:] = np.maximum(2 * numbers[tags >> 1] + (tags & 1), NOBODY)
        entries["previous"][entries["previous"] != NOBODY] += start
        self._journalled += len(entries)
        self._resize("journal", self._journalled)
        self.tables.journal[start : self._journalled] = entries
        self.tables.channels["entry"][mine] = np.where(newest == NOBODY, NOBODY, newest + start)
        self.tables.channels["journalled"][mine] = 0
        self._compact()

    def fit_early(self, fewest: int) -> None:
        """Fit each relation that is learning to the readings that it has, if they are `fewest` or more."""
        relations = self.tables.relations[: self.relations]
        for row in np.flatnonzero((relations["phase"] == records.LEARNING) & (relations["count"] >= fewest)):
            self.fits += 1
            self._fit(0, int(row))

    @property
    def fields(self) -> stored.Fields:
        """The layout of what `export` gives."""
        return {name: stored.fields_of(getattr(self.tables, name)) for name in BY_RELATION}

    def export(self, row: int, name_of: Callable[[int], str]) -> stored.StoredRelation | None:
        """A relation that is learned, with its channels by name."""
        if row >= self.relations or self.tables.relations["phase"][row] < records.EXPLAINED:
            return None
        lines = {name: getattr(self.tables, name)[[row]] for name in BY_RELATION}
        relation, terms = lines["relations"], lines["terms"]
        relation["cause"], relation["hold"], relation["holds"], relation["held"] = NOBODY, 0, 0, 0
        relation["medium"] = relation["slow"] = relation["trial"] = 0
        terms["voting"] = terms["vote"] = terms["sure"] = 0
        used, named = _in_use(relation)
        channels = np.unique(np.r_[relation["channel"], terms["driver"][used], terms["otherwise"][named]])
        numbers = np.full(self.channels + 1, NOBODY)
        numbers[channels] = np.arange(len(channels))
        _renumber(relation, terms, numbers)
        return stored.StoredRelation.of(tuple(map(name_of, channels.tolist())), lines)

    def install(
        self, row: int, exported: stored.StoredRelation, fields: stored.Fields, channels: Ints
    ) -> None:
        """Give a new relation what `export` gave. `channels` has this one's number for each of its names."""
        for name, line in exported.lines(fields).items():
            if name in BY_RELATION:
                stored.copy_fields(line, getattr(self.tables, name)[row : row + 1])
        relation, terms = self.tables.relations[row : row + 1], self.tables.terms[row : row + 1]
        _renumber(relation, terms, np.append(channels, NOBODY))
        # A driver that is yet to be heard must not drag a lag far from its usual values.
        used = terms[_in_use(relation)[0]]
        unheard = used[np.isnan(self.tables.channels["time"][used["driver"]])]
        self.tables.channels["value"][unheard["driver"]] = unheard["origin"]

    def update(self, batch: loop.Heard, counterpart: lending.Counterpart | None = None) -> Explained:
        """Take readings in order. Times are microseconds; a moment must not be split between calls.

        With a `counterpart`, new streams may borrow their peers' relations.
        """
        count = len(batch.values)
        tally = np.zeros(3, np.int64)
        out = loop.Verdicts(
            tally,
            np.full(count, np.nan),
            np.zeros(count, np.int64),
            np.full(count, NOBODY),
            np.zeros(count, np.bool_),
            np.empty(count, np.int64),
        )
        done, learned, loans = 0, [], []
        while done < count:
            tally[:] = self._journalled, 0, 0
            done = loop.run(self.tables, self.learn, self.siblings, batch, done, out, self._work)
            self._journalled = int(tally[loop.JOURNALLED])
            for position in out.filled[: tally[loop.FILLED]].tolist():
                row, self.fits = int(batch.relations[position]), self.fits + 1
                if self.tables.relations["phase"][row] == records.LEARNING:
                    if counterpart and (lender := lending.borrow(self.tables, row, counterpart)) != NOBODY:
                        loans.append(Loan(position, row, lender))
                elif found := self._fit(position, row):
                    learned.append(found)
                    out.expected[position], out.withheld[position] = found.expected[-1], 0
                else:
                    out.withheld[position] = loop.TOO_SOON
            if 2 * self._spent > self._journalled:
                self._compact()
            self._resize("journal", self._journalled + int(tally[loop.ROOM_NEEDED]))
        self._changed[batch.relations[batch.relations != NOBODY]] = True
        return Explained(out.expected, out.withheld, out.suspects, out.shared, learned, loans)

    def groups(self) -> list[tuple[int, int]]:
        """The last channel and the size of each group, the latest last."""
        channels = self.tables.channels[: self.channels]
        sizes = np.bincount(channels["group"][channels["group"] != NOBODY], minlength=self.channels)
        ends = np.flatnonzero((channels["group"] != NOBODY) & (channels["next"] == NOBODY))
        ends = ends[np.argsort(channels["group"][ends])]
        return list(zip(ends.tolist(), sizes[channels["group"][ends]].tolist(), strict=True))

    def keep(self, rows: Ints, *, expire: bool) -> Ints:
        """Keep only these relations. To `expire` also drops unused channels not heard since the last time.

        Both are numbered afresh. Returns the old numbers of the channels.
        """
        for row in np.setdiff1d(np.arange(self.relations), rows).tolist():
            self._withdraw(row)
            self.tables.channels["heard"][self.tables.relations["channel"][row]] = 0
        old_rows = np.full(self.relations + 1, NOBODY)
        old_rows[rows] = np.arange(len(rows))
        self.tables = self.tables._replace(**{name: getattr(self.tables, name)[rows] for name in BY_RELATION})
        self.relations, self._changed = len(rows), np.ones(len(rows), np.bool_)
        self._compact()
        channels, relations, terms, *_, peers, entries = self.tables
        tags = entries["learner"][: self._journalled]
        tags[:] = np.maximum(2 * old_rows[tags >> 1] + (tags & 1), NOBODY)
        used, named = _in_use(relations)
        wanted = (channels["heard"] > 0)[: self.channels] | (not expire)
        wanted[relations["channel"]] = wanted[terms["driver"][used]] = wanted[terms["otherwise"][named]] = (
            True
        )
        wanted[peers["channel"][peers["channel"] != NOBODY]] = True
        kept = np.flatnonzero(wanted)
        numbers = np.append(np.where(wanted, np.cumsum(wanted) - 1, NOBODY), NOBODY)
        groups = [
            [int(numbers[member]) for member in self._group(first) if wanted[member]]
            for first in np.flatnonzero(
                channels["group"][: self.channels] == np.arange(self.channels)
            ).tolist()
        ]
        self.tables, self.channels = self.tables._replace(channels=channels[kept]), len(kept)
        channels = self.tables.channels
        channels["heard"] *= not expire
        channels["next"], channels["witness"] = NOBODY, old_rows[channels["witness"]]
        for group in groups:
            for last, member in zip([NOBODY, *group], group, strict=False):
                self.join_group(member, last)
        _renumber(relations, terms, numbers)
        peers["channel"] = numbers[peers["channel"]]
        return kept

    def save(self, *, full: bool) -> Iterator[StoredLines]:
        """All the state, or what has changed since the last call. Channels are small, and all are given."""
        changed = np.arange(self.relations) if full else np.flatnonzero(self._changed)
        wanted = dict.fromkeys(BY_RELATION, changed) | {
            "channels": np.arange(self.channels),
            "journal": np.arange(0 if full else self._journal_saved, self._journalled),
        }
        self._changed[:], self._journal_saved, self.reshaped = False, self._journalled, False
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
        _as_bytes(getattr(self.tables, piece.table))[piece.rows, : lines.shape[1]] = lines
        if piece.table == "journal":
            # A learner tags the entry of its own reading, which is always written in the same moment.
            self._journalled = self._journal_saved = max(size, self._journalled)
            self._spent = self._journalled // 2

    def _resize(self, table: str, size: int) -> None:
        names = BY_RELATION if table == "relations" else (table,)
        if size > len(getattr(self.tables, table)):
            self.tables = self.tables._replace(**{n: grown(getattr(self.tables, n), size) for n in names})
        if table == "relations":
            self.relations, self._changed = max(size, self.relations), grown(self._changed, size)
        elif table == "channels":
            self.channels = max(size, self.channels)

    def _begin(self, row: int, channel: int, drivers: list[tuple[int, int]]) -> None:
        for name in BY_RELATION:
            getattr(self.tables, name)[row] = 0
        relation = self.tables.relations[row]
        relation["channel"], relation["named"], relation["cause"] = channel, len(drivers), NOBODY
        relation["time"], self.tables.peers["next"][row] = -np.inf, row
        self.tables.peers["channel"][row] = NOBODY
        for term, pair in zip(self.tables.terms[row], drivers, strict=False):
            term["driver"], term["otherwise"] = pair
        self._changed[row] = True

    def _withdraw(self, row: int) -> None:
        """Take back what a relation has said of its own channel and of its drivers."""
        channels = self.tables.channels
        own = channels[self.tables.relations["channel"][row]]
        own["score"] = own["blamed"] = 0
        for term in self.tables.terms[row, : self.tables.relations["named"][row]]:
            driver = channels[term["driver"]]
            driver["voters"] -= term["voting"]
            driver["votes"] -= term["vote"]
            if driver["witness"] == row:
                driver["witness"], driver["accused"], driver["hearing"] = NOBODY, 0, 0

    def _group(self, channel: int) -> Iterator[int]:
        following = self.tables.channels["next"]
        while channel != NOBODY:
            yield channel
            channel = int(following[channel])

    def _fit(self, position: int, row: int) -> Hindsight | None:
        """None if the named drivers were too often absent, so that the stream has to learn again."""
        tables = self.tables
        relation = tables.relations[row]
        own, drivers = int(relation["channel"]), tables.terms["driver"][row, : relation["named"]].tolist()
        if self.siblings:
            group = self._group(int(tables.channels["group"][own]))
            drivers += [channel for channel in group if channel != own and channel not in drivers]
        history = journal.history(tables, row, np.array(drivers, np.int64))
        if tables.peers.shape[1] and (peers := int(tables.peers["channel"][row, 0])) in drivers:
            history = history._replace(peers=drivers.index(peers))
        usable = ~np.isnan(history.values)
        counter = is_counter(history.values[usable])
        fitted = None if counter or not drivers else fit(history)
        self._spent += len(history.times) * (1 + history.named)
        relation["count"] = relation["muted"] = 0
        if fitted is None and history.named and not counter:
            ages = np.nan_to_num(history.times - history.stamps[: history.named]).sum(axis=1)
            relation["phase"], relation["retrying"] = records.LEARNING, 1
            relation["hold"], relation["cause"] = records.OLD, drivers[int(ages.argmax())]
            return None
        relation["phase"] = records.EXPLAINED if fitted else records.UNEXPLAINED
        relation["hold"] = records.CLEAR
        relation["time"] = history.times[-1]
        if fitted:
            self._install(row, fitted, drivers)
            relation["lowest"], relation["highest"] = np.nanmin(history.values), np.nanmax(history.values)
            relation["spanned"] = bounds.ENOUGH
        expected = fitted.expected if fitted else np.full(len(usable), np.nan)
        return Hindsight(position, row, history.values[usable], expected[usable], history.times[usable])

    def _install(self, row: int, fitted: Fitted, channels: list[int]) -> None:
        relation, count = self.tables.relations[row], len(fitted.terms)
        relation["level"], relation["sd"], relation["pace"] = fitted.level, fitted.sd, fitted.pace
        relation["variance"], relation["medium_variance"], relation["slow_variance"] = fitted.variances
        relation["terms"], relation["frozen"], relation["tentative"] = count, fitted.frozen, fitted.tentative
        relation["grain"] = _ROUNDING * fitted.exact
        relation["delay"], relation["cursor"] = len(fitted.line), records.LONGEST_DELAY
        self.tables.lines[row, records.LONGEST_DELAY + 1 - len(fitted.line) :] = fitted.line
        lower = fitted.covariances[np.tril_indices(count + 1)]
        self.tables.covariances[row, : len(lower)] = lower
        drivers, shapes, knots, lags = np.array(fitted.terms).T
        named = drivers < relation["named"]
        sizes = (drivers[:, None] == drivers) @ (
            np.abs(fitted.weights) * np.sqrt(fitted.covariances.diagonal()[:-1])
        )
        columns = {
            "driver": np.array(channels)[drivers.astype(np.int64)],
            "origin": fitted.origins,
            "scale": fitted.scales,
            "patience": fitted.patience,
            "low": fitted.lows,
            "high": fitted.highs,
            "floor": fitted.floors,
            "ceiling": fitted.ceilings,
            "shape": shapes,
            "knot": knots,
            "lag": lags * fitted.pace,
            "centre": fitted.centres,
            "state": fitted.states,
            "delayed": drivers == fitted.delayed,
            "dispensable": fitted.dispensable & ~named,
            "voter": (np.arange(count) < relation["named"]) & (sizes >= _MATTERS),
        } | dict.fromkeys(("weight", "first", "target"), fitted.weights)
        for field, column in columns.items():
            self.tables.terms[field][row, :count] = column

    def _compact(self) -> None:
        """Drop the journal's entries that no learner can need."""
        channels, relations = self.tables.channels[: self.channels], self.tables.relations[: self.relations]
        rows = np.flatnonzero((relations["phase"] == records.LEARNING) & (relations["count"] > 0))
        learners, until = relations[rows], np.full(self.channels + 1, -np.inf)
        if self.siblings:
            groups = until.copy()
            np.maximum.at(groups, channels["group"][learners["channel"]], learners["time"])
            until[:-1] = np.where(channels["group"] == NOBODY, -np.inf, groups[channels["group"]])
        np.maximum.at(until, learners["channel"], learners["time"])
        which, slot = np.nonzero(np.arange(MOST_TERMS) < learners["named"][:, None])
        np.maximum.at(until, self.tables.terms["driver"][rows[which], slot], learners["time"][which])
        places = np.empty(self._journalled, np.int64)
        self._journalled = journal.compact(self.tables.channels, self.tables.journal, until[:-1], places)
        self.tables = self.tables._replace(journal=self.tables.journal[: self._journalled].copy())
        self._spent, self.reshaped = 0, True


def _in_use(relations: Records) -> tuple[Bools, Bools]:
    """Which terms of each relation have a driver, and which a named one."""
    places = np.arange(MOST_TERMS)
    return (
        places < np.maximum(relations["terms"], relations["named"])[:, None],
        places < relations["named"][:, None],
    )


def _renumber(relations: Records, terms: Records, numbers: Ints) -> None:
    """Give the channels that they refer to their new `numbers`."""
    used, named = _in_use(relations)
    relations["channel"], relations["cause"] = numbers[relations["channel"]], numbers[relations["cause"]]
    terms["driver"][used] = numbers[terms["driver"][used]]
    terms["otherwise"][named] = numbers[terms["otherwise"][named]]


def _line_bytes(table: Records) -> int:
    return int(table.itemsize * np.prod(table.shape[1:]))


def _as_bytes(table: Records) -> Records:
    return table.view(np.uint8).reshape(len(table), _line_bytes(table))
