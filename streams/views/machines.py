"""The fleet by machine: one row for each asset, from its streams on any workers and its incidents."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np

from monitors.arrays import Bools, Ints
from monitors.bank.moves import Trend
from monitors.baseline.decider import Verdict
from streams.incidents.account import within_asset
from streams.incidents.archive import Archive, IncidentSummary
from streams.incidents.record import Incident
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.status.directory import Directory
from streams.pipeline.status.standing import highest, holding
from streams.pipeline.status.survey import STATES, Survey
from streams.views.models import WorkerView

T = TypeVar("T")

#: A machine is in the first of these that one of its streams is in. An open incident is an alarm.
CONDITIONS = ("alarm", "stale", "unwatched", "doubtful", "paused", "learning", "idle", "in_control")
NEEDS_ATTENTION = CONDITIONS[:4]
#: Why a stream could miss a fault. The last is no state: it has lost its expected value, and so sees less.
NOT_WATCHED = (*CONDITIONS[1:6], "unexplained")
#: The streams and the incidents that a row names, and the machines that one worker tells another of.
NAMED, MOST = 4, 20_000
_OF_STATE = np.array([CONDITIONS.index("in_control" if state == "flat" else state) for state in STATES])
_RANKS = {state: rank for rank, state in enumerate(CONDITIONS)}
_TRENDS: tuple[Trend | None, ...] = ("growing", "steady", "recovering", None)


class Sensor(msgspec.Struct, frozen=True, gc=False):
    stream: str
    monitor: str
    #: One of `NOT_WATCHED`.
    state: str


class Oddity(msgspec.Struct, frozen=True):
    """A stream that has always read `offset` above its peers, which differ among themselves by `spread`."""

    stream: str
    monitor: str
    offset: float
    spread: float


class OpenIncident(msgspec.Struct, frozen=True):
    id: str
    opened: str | None
    acknowledged: bool
    verdict: Verdict | None
    trend: Trend | None
    #: What moved most, and how far.
    change: str


class Machine(msgspec.Struct, kw_only=True, gc=False):
    asset: str
    state: str
    #: How many of its streams are in each of `CONDITIONS` that any is in.
    streams: dict[str, int]
    open: int = 0
    closed: int = 0
    #: The most pressing of the open ones, and the worst of their trends.
    incidents: tuple[OpenIncident, ...] = ()
    trend: Trend | None = None
    apart: tuple[Oddity, ...] = ()
    #: How many streams are not really watched, and the worst of them.
    not_watched: int = 0
    sensors: tuple[Sensor, ...] = ()


class Machines(msgspec.Struct, kw_only=True):
    machines: list[Machine]
    #: Of the machines that match the search: how many are in each state, and in the one that was asked for.
    states: dict[str, int] = {}
    matching: int = 0
    #: Calm machines beyond `MOST`, which are in no other figure.
    left_out: int = 0
    unanswered: list[WorkerView] = []


class MachineQuery(msgspec.Struct, forbid_unknown_fields=True):
    search: Annotated[str, msgspec.Meta(max_length=256)] = ""
    state: str | None = None
    sort: Literal["attention", "name", "incidents", "trend", "apart", "not_watched"] = "attention"
    reverse: bool = False
    limit: Annotated[int, msgspec.Meta(ge=0, le=500)] = 50
    local: bool = False

    def __post_init__(self) -> None:
        if self.state not in (None, "attention", *CONDITIONS):
            raise ValueError(f"state must be attention or one of {', '.join(CONDITIONS)}, not {self.state!r}")


def of_streams(
    surveys: Sequence[Survey], directory: Directory, search: str = "", most: int = MOST
) -> Machines:
    """What some streams say of their machines: of the worst `most` whose names hold the words of `search`."""
    assets = directory.of([(each.runner, len(each.state)) for each in surveys])
    conditions, apart = list(map(_conditions, surveys)), [_apart(each.runner) for each in surveys]
    size, kinds = len(directory.names), len(CONDITIONS)
    counts, is_apart = np.zeros((size, kinds), np.int64), np.zeros(size, np.bool_)
    for own, condition, odd in zip(assets, conditions, apart, strict=True):
        np.add.at(counts, (own, condition), 1)
        is_apart[own[[row for row in odd if row < len(own)]]] = True
    present = np.flatnonzero(counts.any(axis=1))
    present = present[holding(directory.names.spans(present), search.split())]
    worst = (counts[present] > 0).argmax(axis=1)
    is_plain = (worst >= len(NEEDS_ATTENTION)) & ~is_apart[present]
    chosen = highest(-1.0 * (worst + kinds * is_plain), most)
    numbers = present[chosen]
    found = dict(
        zip(numbers.tolist(), _counted(directory.names.texts(numbers), counts[numbers]), strict=True)
    )
    for survey, own, condition, odd in zip(surveys, assets, conditions, apart, strict=True):
        _name_sensors(survey.runner, own, condition, np.isin(own, numbers), found)
        for row, oddity in odd.items():
            if row < len(own) and (machine := found.get(own[row])):
                machine.apart += (oddity,)
    states = dict(zip(CONDITIONS, np.bincount(worst, minlength=kinds).tolist(), strict=True))
    return Machines(machines=list(found.values()), states=states, left_out=len(present) - len(chosen))


def _conditions(survey: Survey) -> Ints:
    found: Ints = _OF_STATE[survey.state]
    found[survey.qualified] = CONDITIONS.index("doubtful")
    return found


def _apart(runner: MonitorRunner) -> dict[int, Oddity]:
    return {
        each.row: Oddity(each.stream, runner.monitor.name, each.offset, each.spread)
        for each in runner.apart()
    }


def _counted(assets: list[bytes], counts: Ints) -> list[Machine]:
    """`counts` has, for each asset, its streams in each of `CONDITIONS`."""
    machines = [
        Machine(asset=asset.decode(), state=CONDITIONS[rank], streams={})
        for asset, rank in zip(assets, (counts > 0).argmax(axis=1).tolist(), strict=True)
    ]
    places, ranks = np.nonzero(counts)
    for place, rank, count in zip(
        places.tolist(), ranks.tolist(), counts[places, ranks].tolist(), strict=True
    ):
        machines[place].streams[CONDITIONS[rank]] = count
    return machines


def _name_sensors(
    runner: MonitorRunner, assets: Ints, conditions: Ints, wanted: Bools, machines: Mapping[int, Machine]
) -> None:
    """Count each machine's streams of this runner that are not really watched, and name the worst few."""
    by_state = (conditions > 0) & (conditions < len(NOT_WATCHED))
    reasons = np.where(by_state, conditions, len(NOT_WATCHED)) - 1
    rows = np.flatnonzero(wanted & (by_state | np.isin(np.arange(len(assets)), runner.unexplained())))
    for asset, count in zip(*np.unique(assets[rows], return_counts=True), strict=True):
        machines[asset].not_watched += int(count)
    rows = rows[np.lexsort((reasons[rows], assets[rows]))]
    rows = rows[np.arange(len(rows)) - np.searchsorted(assets[rows], assets[rows]) < NAMED]
    for asset, reason, (stream, _) in zip(
        assets[rows].tolist(), reasons[rows].tolist(), runner.stream_index.streams(rows), strict=True
    ):
        machines[asset].sensors += (Sensor(stream, runner.monitor.name, NOT_WATCHED[reason]),)


class IncidentBriefs:
    """Each asset's incidents in short. An open one is read again only when it has changed."""

    def __init__(self) -> None:
        self.open: dict[str, list[OpenIncident]] = {}
        self.closed: Counter[str] = Counter()
        self._known: dict[str, tuple[IncidentSummary, OpenIncident]] = {}

    @classmethod
    def of(cls, incidents: Iterable[Incident]) -> "IncidentBriefs":
        briefs = cls()
        for each in incidents:
            if each.is_open:
                briefs.open.setdefault(each.asset, []).append(_brief(each))
            else:
                briefs.closed[each.asset] += 1
        return briefs

    def follow(self, archive: Archive) -> "IncidentBriefs":
        cards, known = [card for card in archive.cards() if not card.merged_into], self._known
        self.open, self._known = {}, {}
        self.closed = Counter(card.asset for card in cards if not card.is_open)
        for card in (card for card in cards if card.is_open):
            was, brief = known.get(card.id, (None, None))
            if was is not card and (incident := archive.exactly(card.id)) and incident.streams:
                brief = _brief(incident)
            if brief:
                self._known[card.id] = card, brief
                self.open.setdefault(card.asset, []).append(brief)
        return self


def _brief(incident: Incident) -> OpenIncident:
    movers = [mover for mover in incident.streams if mover.open] or list(incident.streams)
    largest = max(movers, key=lambda mover: abs(mover.size or 0.0))
    trend = min((mover.sizes.trend if mover.sizes else None for mover in movers), key=_TRENDS.index)
    change = f"{within_asset(largest.stream, incident)} {largest.change or 'is in alarm'}"
    return OpenIncident(
        incident.id, incident.opened, incident.acknowledged is not None, incident.verdict, trend, change
    )


def whole(parts: Iterable[Machines], incidents: IncidentBriefs, search: str = "") -> list[Machine]:
    """One row for each machine in any of the `parts`, or with an open incident, the most pressing first."""
    found: dict[str, Machine] = {}
    for machine in (machine for part in parts for machine in part.machines):
        if other := found.get(machine.asset):
            _add(other, machine)
        else:
            found[machine.asset] = machine
    words = search.casefold().split()
    for asset, briefs in incidents.open.items():
        if asset in found or all(word in asset.casefold() for word in words):
            machine = found.setdefault(asset, Machine(asset=asset, state="alarm", streams={}))
            machine.state, machine.open = "alarm", len(briefs)
            machine.trend = min((each.trend for each in briefs), key=_TRENDS.index)
            machine.incidents = _first(briefs, lambda each: (each.acknowledged, _TRENDS.index(each.trend)))
    for machine in found.values():
        machine.closed = incidents.closed.get(machine.asset, 0)
        if machine.sensors:
            machine.sensors = _first(
                machine.sensors, lambda each: (NOT_WATCHED.index(each.state), each.stream)
            )
        if machine.apart:
            machine.apart = _first(machine.apart, lambda each: -_how_far(each))
    return sorted(found.values(), key=_pressing)


def _first(items: Iterable[T], key: Callable[[T], Any]) -> tuple[T, ...]:
    return tuple(sorted(items, key=key)[:NAMED])


def _add(machine: Machine, more: Machine) -> None:
    for state, count in more.streams.items():
        machine.streams[state] = machine.streams.get(state, 0) + count
    machine.state = machine.state if _RANKS[machine.state] <= _RANKS[more.state] else more.state
    machine.not_watched += more.not_watched
    machine.apart += more.apart
    machine.sensors += more.sensors


def listed(machines: list[Machine], query: MachineQuery) -> Machines:
    """The machines that a query asks for, of some that match its search and are the most pressing first."""
    states = Counter(machine.state for machine in machines)
    wanted = NEEDS_ATTENTION if query.state == "attention" else (query.state,) if query.state else CONDITIONS
    rows = sorted((each for each in machines if each.state in wanted), key=ORDERS[query.sort])
    return Machines(
        machines=(rows[::-1] if query.reverse else rows)[: query.limit],
        states={state: states[state] for state in CONDITIONS},
        matching=len(rows),
    )


def _pressing(machine: Machine) -> tuple[Any, ...]:
    """Among alarms, the growing and then the unanswered. Among the calm, those that run apart."""
    rank, name = _RANKS[machine.state], _in_order(machine.asset)
    if rank >= len(NEEDS_ATTENTION):
        return len(NEEDS_ATTENTION), not machine.apart, rank, name
    is_seen = all(each.acknowledged for each in machine.incidents)
    return rank, machine.trend != "growing", is_seen, -machine.not_watched, name


def _how_far(oddity: Oddity) -> float:
    return abs(oddity.offset) / max(oddity.spread, 1e-100)


@lru_cache(2 * MOST)
def _in_order(name: str) -> str:
    """So that pump-9 comes before pump-10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name.casefold())


#: Each puts first what a reader looks for. Ties stay the most pressing first.
ORDERS: dict[str, Callable[[Machine], Any]] = {
    "attention": lambda machine: 0,
    "name": lambda machine: _in_order(machine.asset),
    "incidents": lambda machine: (-machine.open, -machine.closed),
    "trend": lambda machine: _TRENDS.index(machine.trend),
    "apart": lambda machine: -_how_far(machine.apart[0]) if machine.apart else 0.0,
    "not_watched": lambda machine: -machine.not_watched,
}
