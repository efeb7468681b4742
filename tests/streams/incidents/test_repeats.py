"""Where repeats go, what they leave alone, and when they page."""

import random

import pytest
from msgspec.structs import replace

from streams.incidents.archive import Archive
from streams.incidents.grouper import Grouper, in_safe_order
from streams.incidents.paging import NAMED, Pager, stamped
from streams.incidents.responses import Response
from tests.streams.incidents.test_grouping import DAY, Live, grouped, members, shape
from tests.support.alarms import episode
from tests.support.feeding import START

HOUR, HOLD = 3600, 600


def first(stream, at, lasts=20, **fields):
    return episode(stream, at, lasts and at + lasts, chart="auto", **fields)


def repeat(stream, at, lasts=20, **fields):
    return first(stream, at, lasts, repeat=True, **fields)


def one_by_one(*episodes):
    """The incidents from one signal at a time, which must be those from all at once."""
    live = Live()
    for signal in (signal for each in episodes for signal in each):
        live.take([signal])
    assert shape(live.incidents) == shape(grouped(*episodes))
    return live.incidents


def test_a_repeat_reopens_its_incident_however_long_ago_that_was():
    (incident,) = one_by_one(first("p/a", 100), repeat("p/a", 30 * DAY), repeat("p/a", 300 * DAY, None))
    assert (incident.occurrences, incident.is_open, incident.opened) == (3, True, "2026-01-01T01:40:00Z")
    assert (
        incident.summary == "p/a is up 4 (4.0 sd). It began at 2026-01-01 01:37:00 UTC. It has come 3 times."
    )


def test_a_repeat_goes_with_the_latest_alarm_on_its_side_or_else_on_any():
    incidents = one_by_one(
        first("p/a", 100),
        first("p/a", 5 * DAY, size=9),
        first("p/a", 10 * DAY, size=-4),
        repeat("p/a", 15 * DAY),
        repeat("p/a", 20 * DAY, size=-4),
        repeat("p/a", 25 * DAY, side="spread_down"),
    )
    assert [each.occurrences for each in incidents] == [1, 2, 3]


def test_streams_that_come_back_together_and_a_repeat_that_grows_are_one_occurrence():
    growing = repeat("p/a", 5 * DAY, 3, reason="superseded"), repeat("p/a", 5 * DAY + 3, size=9)
    (incident,) = one_by_one(first("p/a", 100), first("p/b", 102), *growing, repeat("p/b", 5 * DAY + 2))
    assert incident.summary.endswith("It has come 2 times, and the latest alarm is on p/a.")


@pytest.mark.parametrize("verdict", ["real", "planned", "false"])
def test_after_a_verdict_a_repeat_opens_a_new_incident_and_earlier_ones_stay(verdict):
    live = Live()
    (old,) = live.take(first("p/a", 100), first("p/b", 101), repeat("p/a", DAY))
    live.archive.hear(old.id, Response("ana", verdict=verdict), 0.0)
    for each in (repeat("p/a", DAY + 40), repeat("p/b", DAY + 41), repeat("p/a", 9 * DAY)):
        live.take(each)
    assert [(each.verdict, each.occurrences) for each in live.incidents] == [(verdict, 2), (None, 2)]
    assert members(live.incidents) == [["p/a", "p/b"]] * 2


def test_a_stream_that_chatters_during_a_judged_fault_opens_nothing():
    live = Live()
    (incident,) = live.take(first("p/a", 100, None), first("p/b", 101))
    live.archive.hear(incident.id, Response("ana", verdict="real"), 0.0)
    live.take(repeat("p/b", 130))
    assert len(live.incidents) == 1
    live.take(repeat("p/b", 9 * DAY))
    assert len(live.incidents) == 2


def test_a_repeat_whose_incident_has_expired_opens_a_new_one():
    live = Live()
    (old,) = live.take(first("p/a", 100))
    live.archive.expire(1.0)
    (new,) = live.take(repeat("p/a", 100 * DAY))
    assert (new.id != old.id, new.occurrences) == (True, 1)


@pytest.mark.parametrize(("reason", "after"), [("superseded", 20), ("recovered", 25)])
def test_an_alarm_that_goes_further_than_a_repeat_is_news(reason, after):
    news = first("p/a", DAY + after, began=DAY - 3, size=9)
    old, new = one_by_one(first("p/a", 100), repeat("p/a", DAY, reason=reason), news)
    assert (old.occurrences, old.streams[0].size, new.occurrences, new.streams[0].size) == (2, 4, 1, 9)


def test_a_repeat_neither_draws_in_a_new_fault_nor_divides_one():
    incidents = one_by_one(
        first("p/a", 100), first("p/b", DAY), repeat("p/a", DAY + 1, None), first("p/c", DAY + 2)
    )
    assert members(incidents) == [["p/a"], ["p/b", "p/c"]]
    assert len(one_by_one(first("p/a", 100), repeat("p/a", DAY, None), first("p/b", DAY + 1))) == 2


@pytest.mark.parametrize("readings", [5, 90 * DAY])
def test_an_alarm_that_stood_for_months_draws_in_nothing_even_if_its_machine_stood_still(readings):
    alarm, clear = first("p/a", 100, 90 * DAY)
    fault = first("p/b", 90 * DAY + 110)
    assert len(one_by_one([alarm, replace(clear, reading=100 + readings)], fault)) == 2


def test_a_much_worse_move_does_not_hide_in_an_old_incident():
    worse = first("p/a", 5 * DAY, began=5 * DAY - 40, size=12)
    assert len(one_by_one(first("p/a", 100, 5 * DAY - 100, reason="superseded"), worse)) == 2


@pytest.mark.parametrize(("chart", "incidents"), [("cusum", 1), ("auto", 2)])
def test_only_a_named_chart_has_a_way_back_from_a_new_level(chart, incidents):
    there = episode("p/a", 100, 200, reason="new_level", chart=chart)
    assert len(one_by_one(there, episode("p/a", 600, size=-4, chart=chart))) == incidents


def test_a_year_of_repeats_keeps_the_record_small_and_opens_no_other_incident(monkeypatch):
    live = Live()
    live.take(first("p/a", 100), *(first(f"p/other{n}", n * DAY) for n in range(1, 50)))
    live.take(*(repeat("p/a", at) for at in range(50 * DAY, 415 * DAY, 120)))
    opened, exactly = [], live.archive.exactly
    monkeypatch.setattr(live.archive, "exactly", lambda name: opened.append(name) or exactly(name))
    (incident,) = live.take(repeat("p/a", 420 * DAY))
    assert (incident.occurrences, len(incident.alarms), opened) == (4382, 20, [incident.id])
    assert len(incident.encode()) < 12_000


def recurring(chance):
    """For each stream of an asset, a few first alarms among many repeats on both sides."""
    by_stream = {}
    for stream in ("p/a", "p/b", "p/c"):
        at, by_stream[stream] = 0, []
        for number in range(chance.choice([3, 15, 70])):
            at += chance.choice([30, 90, 700, 5000]) + chance.randrange(20)
            make = first if not number or chance.random() < 0.06 else repeat
            by_stream[stream] += make(stream, at, size=chance.choice([-5, 3, 9]))
    return by_stream


@pytest.mark.parametrize("seed", range(25))
def test_neither_batches_nor_restarts_nor_crashes_change_where_repeats_go(seed):
    chance, archive = random.Random(seed), Archive()
    by_stream = recurring(chance)
    signals = sorted((signal for own in by_stream.values() for signal in own), key=lambda each: each.time)
    done = 0
    while done < len(signals):
        some = signals[
            max(done - chance.choice([0, 0, 5]), 0) : (done := done + chance.choice([1, 2, 9, 60]))
        ]
        writes = [each for turn in in_safe_order(Grouper(archive).changes(some), archive) for each in turn]
        for incident in writes[: chance.randint(0, len(writes))]:
            archive.put(incident)
        for incident in Grouper(archive).changes(some):
            archive.put(incident)
    assert shape(archive.opened(archive.matching())) == shape(grouped(*by_stream.values()))


class OnCall(Live):
    """Writes incidents as a worker does, at so many hours on the wall clock."""

    def write(self, hour, *episodes, is_live=True):
        changed = self._grouper.changes([signal for each in episodes for signal in each])
        for each in changed if episodes else self.incidents:
            was, now = self.archive.card(each.id), START + hour * HOUR
            self.archive.put(stamped(each, was, now, HOLD, is_live=is_live and bool(episodes), is_level=True))

    def pages(self, hour):
        return len(Pager(self.archive, HOLD).pages(START + hour * HOUR).named)

    def say(self, hour, **what):
        self.archive.hear(self.incidents[0].id, Response("ana", **what), START + hour * HOUR)


@pytest.mark.parametrize("acknowledges", [False, True])
def test_a_fault_that_comes_every_five_hours_pages_daily(acknowledges):
    desk, paged = OnCall(), []
    for hour in range(0, 80, 5):
        desk.write(hour, (repeat if hour else first)("p/a", 100 + hour * 60))
        if desk.pages(hour + 0.1):
            paged.append(hour)
            if acknowledges:
                desk.say(hour + 0.2, acknowledge=True)
                assert not desk.pages(hour + 0.3)
    assert paged == [0, 25, 50, 75]


def test_a_repeat_that_came_too_soon_pages_when_the_day_is_up_if_it_lasts_and_has_no_verdict():
    for lasts, answer, pages in ((None, None, 1), (20, None, 0), (None, "real", 0)):
        desk = OnCall()
        desk.write(0, first("p/a", 100))
        desk.say(0.1, acknowledge=True)
        desk.write(5, repeat("p/a", 400, lasts))
        if answer:
            desk.say(6, verdict=answer)
        desk.write(23)
        assert not desk.pages(23)
        desk.write(24)
        assert (desk.pages(24), desk.incidents[0].acknowledged is None) == (pages, bool(pages))


@pytest.mark.parametrize(("lasts", "pages"), [(None, 1), (20, 0)])
def test_a_repeat_in_a_backlog_pages_only_if_it_is_still_going_on(lasts, pages):
    desk = OnCall()
    desk.write(0, first("p/a", 100))
    desk.say(0.1, acknowledge=True)
    desk.write(48, repeat("p/a", 2 * DAY, lasts), is_live=False)
    assert desk.pages(48) == pages


def test_an_incident_that_was_unnamed_in_a_flood_is_named_when_it_comes_back_alone():
    desk = OnCall()
    desk.write(0, *(first(f"p{n}/a", 100) for n in range(NAMED + 1)))
    desk.write(48, repeat(f"p{NAMED}/a", 2 * DAY))
    assert desk.pages(48) == 1
