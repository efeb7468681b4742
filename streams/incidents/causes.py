"""Which of an asset's alarms have one cause. This goes by the alarms' own times, and never by their order.

An alarm joins an earlier one's group if it

- is marked as a *repeat* of that one, however long ago, and nobody has given a verdict on the group;
- *continues* its chart's last alarm: it comes soon after its clear, or is the way back from a new level;
- or *follows* from the latest group: it begins soon after the last stream joined, or while the group is young
  and still in alarm. An old alarm that is still open therefore draws in nothing, and nor does a repeat.

A group of one or two streams reaches less far, above all to a sudden jump, which is more likely a new fault.
Many streams that alarm together after a lull are a *surge*, which is a new fault whatever came before.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush

import msgspec

from streams.incidents.record import Alarm, ChartKey, Incident

#: "Soon" is this many readings, within these seconds; but never fewer readings than the last.
_SOON, _SOON_SECONDS, _SOON_AT_LEAST = 120, (300.0, 6 * 3600.0), 5
#: A group is young for this many times as long.
_YOUNG = 4
#: A lull, and the start of a surge, last this share of it. A surge has at least so many streams.
_BRIEF, _SURGE = 1 / 4, 5
#: So where an alarm belongs depends on nothing that happens more than these seconds after it.
LOOKS_AHEAD = _BRIEF * _SOON_SECONDS[1]
#: A group of fewer streams than this reaches less far. For each stream it reaches these shares of "soon":
#: to a gradual change; to a sudden one, while it is in alarm; and to a sudden one after that.
_WIDE, _TO_GRADUAL, _TO_SUDDEN, _TO_SUDDEN_AFTER = 3, 1 / 3, 1 / 2, 1 / 8
#: A change is sudden if its alarm comes within this many readings of its onset.
_SUDDEN = 2
#: The seconds between readings, where the signals do not show them.
_USUAL_PACE = 60.0
#: A group is full at this many charts, so that its record fits in a Kafka message. Long names count more.
MOST_CHARTS, _BYTES_A_CHART = 250, 200
_OPPOSITE = {"mean_up": "mean_down", "mean_down": "mean_up"}


@dataclass(eq=False)
class Cause:
    """Alarms that belong together. `anchor` is the incident that some of them cannot leave."""

    anchor: Incident | None = None
    alarms: list[Alarm] = field(default_factory=list)
    charts: set[ChartKey] = field(default_factory=set)
    weight: int = 0
    #: When a stream last joined that continued nothing, and when an alarm last cleared.
    news: float = -math.inf
    last_clear: float = -math.inf
    open: int = 0
    #: Whether its latest alarm to clear was taken as the new normal.
    mended: bool = False
    #: The seconds between the readings of its slowest stream, as far as they are known.
    pace: float = 0.0

    def add(self, alarm: Alarm, *, is_news: bool) -> None:
        if is_news or not self.alarms:
            self.news = alarm.raised
        if alarm.chart not in self.charts:
            self.charts.add(alarm.chart)
            self.weight += 1 + len(msgspec.json.encode((alarm.chart, alarm.labels))) // _BYTES_A_CHART
        self.alarms.append(alarm)
        self.open, self.pace = self.open + 1, max(self.pace, pace_of(alarm, until_clear=False))

    def clear(self, alarm: Alarm) -> None:
        self.open, self.last_clear = self.open - 1, alarm.cleared
        self.mended = alarm.clear_reason == "new_normal"
        self.pace = max(self.pace, pace_of(alarm, until_clear=True))

    @property
    def is_judged(self) -> bool:
        return bool(self.anchor and self.anchor.verdict)

    @property
    def takes_streams(self) -> bool:
        """Nobody would be told of a fault that joined a false incident, or one that a person has seen end."""
        is_false = self.anchor and self.anchor.verdict == "false"
        has_ended = not self.open and (self.mended or (self.anchor and self.anchor.acknowledged))
        return not (is_false or has_ended) and self.weight < MOST_CHARTS

    def takes_chatter(self, before: Alarm, alarm: Alarm) -> bool:
        """Likewise: once a person has answered, only the same trouble stays inside, and only for a while."""
        if not (self.anchor and self.anchor.acknowledged):
            return True
        if self.anchor.verdict == "false" and _is_worse(before, alarm):
            return False
        if self.open or before.clear_reason == "superseded" or _is_way_back(before, alarm):
            return True
        within = soon(before, pace_of(before, until_clear=True))
        return not self.anchor.verdict and alarm.raised - self.last_clear <= within


def pace_of(alarm: Alarm, *, until_clear: bool) -> float:
    """The seconds between its stream's readings, or 0 if it spans only one. A stop may lie in either span."""
    rising = (alarm.raised - alarm.onset) / max(alarm.reading - alarm.began_reading, 1)
    if until_clear and alarm.clear_reading is not None and alarm.clear_reading > alarm.reading:
        lasting = max(alarm.cleared - alarm.raised, 0.0) / (alarm.clear_reading - alarm.reading)
        return min(rising, lasting) if rising else lasting
    return rising


def soon(alarm: Alarm, pace: float) -> float:
    """The seconds within which one alarm can follow from another."""
    if alarm.time is None:
        return _SOON
    least, most = _SOON_SECONDS
    return max(min(_SOON * (pace or _USUAL_PACE), most), least, _SOON_AT_LEAST * pace)


def reach(alarms: Sequence[Alarm]) -> float:
    """The time after which only a repeat can join these alarms. It is infinite while one is open."""
    longest = max(map(_continues_within, alarms), default=0.0)
    latest = max((max(alarm.raised, alarm.cleared) for alarm in alarms), default=-math.inf)
    timed = any(alarm.time for alarm in alarms)
    return latest + _YOUNG * max(longest, _SOON_SECONDS[1] * timed)


def chatter_time(alarms: Sequence[Alarm]) -> float:
    """The seconds after their last clear in which these alarms are most likely to come back."""
    pace = max((pace_of(alarm, until_clear=True) for alarm in alarms), default=0.0)
    return min(_SOON * (pace or _USUAL_PACE), _SOON_SECONDS[1])


def causes_of(
    alarms: Sequence[Alarm], stored: Mapping[str, Incident], since: float, originals: Mapping[str, str]
) -> list[Cause]:
    """Group one asset's alarms, which are in order. The maps go by an alarm's id.

    One that is `stored` in an incident stays there if it is from before `since`, or a person has acted on it.
    `originals` has the alarm that each repeat goes with.
    """
    earlier = _continued(alarms, stored)
    news = [alarm.raised for alarm in alarms if alarm.id not in earlier and alarm.id not in originals]
    clears: list[tuple[float, str, Alarm]] = []
    causes: list[Cause] = []
    homes: dict[str, Cause] = {}
    anchored: dict[str, Cause] = {}
    latest: Cause | None = None
    for alarm in alarms:
        while clears and clears[0][0] <= alarm.raised:
            *_, ended = heappop(clears)
            homes[ended.id].clear(ended)
        was = stored.get(alarm.id)
        anchor = was if was and (alarm.raised < since or was.is_handled) else None
        cause = homes.get(originals.get(alarm.id, ""))
        if cause and (cause.anchor is anchor if anchor else not cause.is_judged):
            # A repeat leaves no trace in what decides whether other alarms join.
            cause.alarms.append(alarm)
            homes[alarm.id] = cause
            continue
        before = earlier.get(alarm.id)
        cause = _place(alarm, before, homes[before.id] if before else None, latest, news)
        if anchor:
            cause = anchored.get(anchor.id) or (cause if cause and not cause.anchor else None)
        if cause is None:
            causes.append(cause := Cause())
        if anchor:
            cause.anchor, anchored[anchor.id] = anchor, cause
        cause.add(alarm, is_news=before is None)
        homes[alarm.id] = cause
        if not alarm.is_open:
            heappush(clears, (max(alarm.cleared, alarm.raised), alarm.id, alarm))
        latest = cause if cause.news == alarm.raised else latest
    return causes


def _place(
    alarm: Alarm, before: Alarm | None, home: Cause | None, latest: Cause | None, news: list[float]
) -> Cause | None:
    """The group that an alarm joins, if any. It continues `before`, which is in `home`."""
    if latest is None:
        return None
    within = soon(alarm, _pace_between(latest, alarm))
    brief, lull = min(_BRIEF * within, LOOKS_AHEAD), alarm.raised - latest.news
    if before and home:
        # A wide fault that is still spreading moves old offenders too.
        if latest.takes_streams and len(latest.charts) >= _SURGE and lull <= brief:
            return latest
        if home.takes_chatter(before, alarm):
            return home
    coming = bisect_right(news, alarm.raised + brief) - bisect_right(news, latest.news)
    if not latest.takes_streams or (lull > brief and coming >= max(_SURGE, 2 * len(latest.charts) + 1)):
        return None
    onset = max(alarm.onset, alarm.raised - within)
    if (streams := len(latest.charts)) < _WIDE:
        if _is_sudden(alarm):
            share = _TO_SUDDEN if latest.open else _TO_SUDDEN_AFTER
            return latest if onset - latest.news <= streams * share * within else None
        within *= streams * _TO_GRADUAL
    is_young = alarm.raised - latest.alarms[0].raised <= _YOUNG * within
    is_stirring = latest.open or onset - latest.last_clear <= within
    return latest if onset - latest.news <= within or (is_young and is_stirring) else None


def _pace_between(cause: Cause, alarm: Alarm) -> float:
    """Where no alarm has shown the pace, the streams may yet count their readings in step."""
    first = cause.alarms[0]
    readings = alarm.reading - first.reading
    in_step = min((alarm.raised - first.raised) / readings, _SOON_SECONDS[1] / _SOON) if readings > 0 else 0.0
    return max(cause.pace, pace_of(alarm, until_clear=False)) or in_step


def _continued(alarms: Sequence[Alarm], stored: Mapping[str, Incident]) -> dict[str, Alarm]:
    """For each alarm that continues an earlier one of its chart, by its id: that one."""
    last: dict[ChartKey, Alarm] = {}
    folded_until: dict[ChartKey, float] = {}
    found = {}
    for alarm in alarms:
        chart = alarm.chart
        if before := last.get(chart):
            # Alarms that have become one may have come between the two, which were placed before they did.
            is_plain = before.count == 1 and before.raised >= folded_until.get(chart, -math.inf)
            is_together = stored.get(before.id) is stored.get(alarm.id)
            if (is_plain or is_together) and (before.count > 1 or _continues(before, alarm)):
                found[alarm.id] = before
        if alarm.count > 1:
            folded_until[chart] = max(alarm.cleared, folded_until.get(chart, -math.inf))
        last[chart] = alarm
    return found


def _continues(before: Alarm, alarm: Alarm) -> bool:
    if before.repeat and not alarm.repeat:  # the stream has gone where it never went
        return False
    if before.clear_reason == "new_normal":
        return False
    within, pause = _continues_within(before), abs(alarm.raised - before.cleared)
    if _is_way_back(before, alarm):
        return pause <= _YOUNG * within
    # A machine that stood still during the last alarm seems slower than it is, so count the readings too.
    readings = alarm.reading - (before.clear_reading or 0)
    if pause > (within if readings <= _SOON else soon(before, pace_of(before, until_clear=True))):
        return False
    # A stream that changes in a new way, long after it first did, has a new fault.
    is_alike = alarm.side == before.side and not _is_worse(before, alarm)
    return is_alike or alarm.raised - before.raised <= _YOUNG * within


def _continues_within(alarm: Alarm) -> float:
    """A chart needs so many readings to alarm again, however long they take."""
    pace = pace_of(alarm, until_clear=True)
    return max(soon(alarm, pace), _SOON * pace)


def _is_way_back(before: Alarm, alarm: Alarm) -> bool:
    """A named chart with a free level alarms when its stream returns. `auto` does not."""
    return not alarm.auto and before.clear_reason == "new_level" and _OPPOSITE.get(before.side) == alarm.side


def _is_worse(before: Alarm, alarm: Alarm) -> bool:
    """The stream has reached a hard limit, or has jumped or gone much further while it was in alarm."""
    if alarm.hard_limit:
        return not before.hard_limit
    return before.clear_reason == "superseded" and (alarm.auto or _is_sudden(alarm))


def _is_sudden(alarm: Alarm) -> bool:
    return alarm.reading - alarm.began_reading <= _SUDDEN
