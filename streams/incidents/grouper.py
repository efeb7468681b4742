"""Signals in, incidents out."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import count

from msgspec.structs import replace

from streams.config.settings import Rules
from streams.incidents.account import accounted, with_sizes
from streams.incidents.alarms import ChartAlarms, alarm_of, asset_of, chart_of, folded, in_order
from streams.incidents.archive import Archive, IncidentSummary
from streams.incidents.causes import LOOKS_AHEAD, Cause, causes_of
from streams.incidents.floods import Floods
from streams.incidents.record import Alarm, ChartKey, Incident, moment
from streams.incidents.repeats import originals
from streams.signals import Signal, identify
from streams.sizes import Sizes

_ID_DIGITS = 12
_AT_ONCE = 50_000
#: Seconds that an edit may take to reach every partition, or by which clocks may differ.
_NEAR_AN_EDIT = 60.0


def instant_monitors(rules: Rules) -> set[str]:
    """The monitors whose alarms get no clear."""
    return {monitor.name for monitor in rules.monitors if monitor.after_alarm == "restart"}


def instant_alarms(stamped: Iterable[tuple[float, Signal]], configs: list[tuple[float, Rules]]) -> set[str]:
    """The ids of those that get no clear. Each signal, and each config, comes with when it was written.

    Near an edit, either config will do: a clear that comes after all puts it right.
    """
    ends = [*(start for start, _ in configs[1:]), math.inf]
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for place, ((start, rules), end) in enumerate(zip(configs, ends, strict=False)):
        for name in instant_monitors(rules):
            spans[name].append((start - _NEAR_AN_EDIT if place else -math.inf, end + _NEAR_AN_EDIT))
    return {each.id for at, each in stamped if any(a <= at <= b for a, b in spans.get(each.monitor, ()))}


def group(signals: Iterable[Signal], rules: Rules, sizes: Iterable[tuple[str, Sizes]] = ()) -> list[Incident]:
    """The incidents of a whole run under `rules`, in the order in which they opened."""
    gathering = Gathering(rules)
    gathering.add(signals)
    return gathering.incidents(sizes)


class Gathering:
    """The incidents of a run so far. Signals are grouped in large pieces, so that few are held at a time."""

    def __init__(self, rules: Rules) -> None:
        self._archive, self._instant = Archive(), instant_monitors(rules)
        self._grouper = Grouper(self._archive)
        self._signals: list[Signal] = []

    def add(self, signals: Iterable[Signal]) -> None:
        self._signals += signals
        if len(self._signals) > _AT_ONCE:
            self._group()

    def incidents(self, sizes: Iterable[tuple[str, Sizes]] = ()) -> list[Incident]:
        """In the order in which they opened. `sizes` are those of the open alarms, with their ids."""
        self._group()
        latest = dict(sizes)
        return [with_sizes(each, latest) for each in self._archive.opened(self._archive.matching())]

    def _group(self) -> None:
        instant = {signal.id for signal in self._signals if signal.monitor in self._instant}
        for incident in self._grouper.changes(self._signals, instant):
            self._archive.put(incident)
        self._signals = []


class Grouper:
    """Works out how signals change the incidents of an archive.

    Each chart's signals must come in order, and may come twice. Different streams' may come in any order:
    an asset's alarms are grouped afresh from the time of the earliest new signal. An incident that a person
    has acted on keeps its alarms.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._floods = Floods(archive.cards())

    def changes(
        self, signals: Iterable[Signal], instant: Collection[str] = (), again: Iterable[IncidentSummary] = ()
    ) -> list[Incident]:
        """The incidents that are new or changed. Put them in the archive before the next call.

        The alarms whose ids are in `instant` get no clear. The incidents of `again` are looked at as if their
        signals had just come.
        """
        by_asset: dict[str, list[Signal]] = defaultdict(list)
        times: dict[str, list[float]] = defaultdict(list)
        for asset, signal in self._with_assets(signals):
            by_asset[asset].append(signal)
            times[asset].append(moment(signal.time, signal.reading))
        for card in again:
            times[card.asset].append(card.opened)
        changed = [
            incident
            for asset, own in times.items()
            for incident in self._regrouped(asset, by_asset[asset], min(own) - LOOKS_AHEAD, instant)
        ]
        changed.sort(key=lambda each: (each.alarms[0].raised if each.alarms else math.inf, each.asset))
        return [each if each.flood else replace(each, flood=self._floods.join(each)) for each in changed]

    def _with_assets(self, signals: Iterable[Signal]) -> Iterator[tuple[str, Signal]]:
        """A clear goes with its alarm, even if an edit has since given the stream another asset."""
        homes: dict[str, str] = {}
        searched: set[str | None] = set()
        for signal in signals:
            asset = asset_of(signal)
            if signal.kind == "alarm":
                yield homes.setdefault(signal.id, asset), signal
            elif signal.kind == "clear":
                for among in (asset, None):  # its own asset's incidents, and only then all
                    if signal.alarm not in homes and among not in searched:
                        searched.add(among)
                        homes |= {a: c.asset for c in self._archive.cards(among) for a in c.open_alarms}
                yield homes.get(signal.alarm or "", asset), signal

    def _regrouped(
        self, asset: str, signals: list[Signal], since: float, instant: Collection[str]
    ) -> Iterator[Incident]:
        old = {incident.id: incident for incident in self._near(asset, signals, since)}
        # A crash can leave an alarm in two incidents. It stays in one that is handled, or else in the older.
        claims = sorted(old.values(), key=lambda each: (not each.is_handled, each.noticed or "", each.id))
        homes = {alarm.id: incident for incident in reversed(claims) for alarm in incident.alarms}
        alarms = _with_signals(claims, signals, instant)
        # A stored repeat stays with the alarm that it was put with, whatever has expired or been said since.
        fresh = {signal.id for signal in signals if signal.repeat}
        goes_with = {
            name: first for name, first in originals(alarms if fresh else ()).items() if name in fresh
        }
        for incident in reversed(claims):
            goes_with |= originals(incident.alarms)
        causes = causes_of(alarms, homes, since, goes_with)
        spare = old.keys() - {cause.anchor.id for cause in causes if cause.anchor}
        moved_to: dict[str, str] = {}
        named: set[str] = set()
        for cause in causes:
            heirs = (home for alarm in cause.alarms if (home := homes.get(alarm.id)) and home.id in spare)
            was = (
                cause.anchor or next(heirs, None) or Incident(id=self._name(asset, cause, named), asset=asset)
            )
            spare.discard(was.id)
            moved_to |= {alarm.id: was.id for alarm in cause.alarms}
            if (kept := tuple(folded(cause.alarms))) != was.alarms:
                yield accounted(was, kept)
        for name in sorted(spare):
            yield _merged(old[name], moved_to[old[name].alarms[0].id])

    def _near(self, asset: str, signals: list[Signal], since: float) -> Iterator[Incident]:
        """The incidents that can change after `since`, and the older ones that repeats may go back to."""
        repeats = (alarm_of(signal, instant=False) for signal in reversed(signals) if signal.repeat)
        firsts = {(alarm.chart, alarm.side): alarm.raised for alarm in repeats}
        charts = {chart for chart, _ in firsts}
        #: For each of `firsts`, the latest alarm before it so far.
        found = dict.fromkeys(firsts, -math.inf)
        cards = [c for c in self._archive.cards(asset) if c.reach >= since or (firsts and not c.merged_into)]
        for card in sorted(cards, key=lambda card: -card.closed):
            is_near = card.reach >= since
            wanted = is_near or card.closed >= min(found.values())
            if not (wanted and (incident := self._archive.exactly(card.id))):
                continue
            own = [alarm for alarm in incident.alarms if alarm.chart in charts]
            for alarm in own:
                for side, raised in alarm.sides.items():
                    if raised < firsts.get(key := (alarm.chart, side), -math.inf):
                        found[key] = max(found[key], raised)
            if is_near or own:
                yield incident

    def _name(self, asset: str, cause: Cause, named: set[str]) -> str:
        """It depends on the asset and the time alone, so that a file and a topic give the same."""
        names = (identify("incident", asset, cause.alarms[0].raised, n)[:_ID_DIGITS] for n in count())
        named.add(name := next(name for name in names if name not in named and not self._archive.card(name)))
        return name


def _with_signals(incidents: list[Incident], signals: list[Signal], instant: Collection[str]) -> list[Alarm]:
    """The alarms of these incidents and signals, each once and in order."""
    copies = sorted((a for each in incidents for a in each.alarms), key=lambda a: (a.count, not a.is_open))
    by_chart: dict[ChartKey, list[Alarm]] = defaultdict(list)
    for alarm in in_order({alarm.id: alarm for alarm in copies}.values()):
        by_chart[alarm.chart].append(alarm)
    charts = {chart: ChartAlarms(by_chart[chart]) for chart in set(map(chart_of, signals))}
    for signal in signals:
        charts[chart_of(signal)].enter(signal, instant=signal.id in instant)
    return in_order(alarm for own in by_chart.values() for alarm in own)


def _merged(incident: Incident, into: str) -> Incident:
    summary = f"This is part of incident {into}."
    closed = incident.closed or incident.opened
    return replace(incident, merged_into=into, closed=closed, streams=(), alarms=(), summary=summary)


def in_safe_order(changed: list[Incident], archive: Archive) -> tuple[list[Incident], list[Incident]]:
    """Two rounds of writes, so that an alarm which moves is in its new incident before it leaves its old."""
    olds = {each.id: old.alarms if (old := archive.exactly(each.id)) else () for each in changed}
    was_in = {alarm.id: name for name, alarms in olds.items() for alarm in alarms}
    now_in = {alarm.id: each.id for each in changed for alarm in each.alarms}
    first, second = [], []
    for each in changed:
        if not (leaving := [a for a in olds[each.id] if now_in.get(a.id, each.id) != each.id]):
            first.append(each)
            continue
        second.append(each)
        if any(was_in.get(alarm.id, each.id) != each.id for alarm in each.alarms):
            first.append(accounted(each, in_order([*each.alarms, *leaving])))
    return first, second
