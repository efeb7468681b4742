"""Which alarms make one incident, and what it says of them."""

import random

import msgspec
import pytest
from msgspec.structs import replace

from streams.config.settings import Rules
from streams.incidents.archive import Archive
from streams.incidents.causes import MOST_CHARTS
from streams.incidents.grouper import Grouper, group, in_safe_order, instant_alarms
from streams.incidents.responses import Response
from tests.support.alarms import episode
from tests.support.feeding import GIVEN, monitor, rules

DAY = 1440


def grouped(*episodes):
    return group([signal for each in episodes for signal in each], Rules())


def members(incidents):
    return [[mover.stream for mover in incident.streams] for incident in incidents]


class Live:
    """Takes signals a few at a time, as a worker does."""

    def __init__(self):
        self.archive = Archive()
        self._grouper = Grouper(self.archive)

    def take(self, *episodes):
        changed = self._grouper.changes([signal for each in episodes for signal in each])
        for incident in changed:
            self.archive.put(incident)
        return changed

    @property
    def incidents(self):
        return list(self.archive.opened(self.archive.matching()))


def test_it_says_what_moved_first_what_followed_and_what_moved_most():
    (incident,) = grouped(
        episode("pump/heat", 1040, began=1025, size=9),
        episode("pump/flow", 1002, 1300, began=1000, size=-6.1),
        episode("pump/head", 1012, 1290, began=1010, size=3),
    )
    assert [(m.stream, m.side, m.size, m.open) for m in incident.streams] == [
        ("pump/flow", "mean_down", -6.1, False),
        ("pump/head", "mean_up", 3, False),
        ("pump/heat", "mean_up", 9, True),
    ]
    assert (incident.asset, incident.suspect, incident.closed) == ("pump", "pump/flow", None)
    assert (incident.began, incident.opened) == ("2026-01-01T16:40:00Z", "2026-01-01T16:42:00Z")
    assert incident.summary == (
        "3 streams of pump moved. First, pump/flow was down 6.1 (6.1 sd). "
        "It began at 2026-01-01 16:40:00 UTC. "
        "Then came head and heat. heat moved most (9.0 sd at its peak). The likeliest cause is flow."
    )


def test_the_suspect_is_a_blamed_driver_or_else_the_largest_of_the_first_to_alarm():
    first, second = episode("p/a", 1000, size=3), episode("p/b", 1000, size=-8)
    assert grouped(first, second, episode("p/c", 1005, size=50))[0].suspect == "p/b"
    assert grouped(first, episode("p/b", 1001, suspect="site/air"))[0].suspect == "site/air"


def test_a_brief_alarm_gives_way_only_to_a_lasting_one_that_had_already_begun():
    echo = episode("p/echo", 1000, 1030)
    assert grouped(echo, episode("p/fault", 1020, 1300, began=998))[0].suspect == "p/fault"
    assert grouped(echo, episode("p/effect", 1020, 1300, began=1010))[0].suspect == "p/echo"


def test_a_side_is_what_the_readings_show():
    noisier = {"side": "spread_up", "estimate": {"mean": 0.2, "sd": 3}}
    shifted, wider = grouped(episode("a", 10, size=-7, side="spread_up"), episode("b", 10, **noisier))
    assert [(each.streams[0].side, each.streams[0].size) for each in (shifted, wider)] == [
        ("mean_down", -7),
        ("spread_up", 2),
    ]


@pytest.mark.parametrize("pace", [0.1, 1, 60, 180, 3600, None])
def test_chatter_flips_and_followers_stay_inside_at_any_pace(pace):
    chatter = [
        episode("p/a", at, at + 20, size=4 * (-1) ** n, pace=pace) for n, at in enumerate(range(500, 700, 50))
    ]
    (incident,) = grouped(*chatter, episode("p/b", 504, 560, pace=pace))
    assert [(mover.stream, mover.alarms) for mover in incident.streams] == [("p/a", 4), ("p/b", 1)]
    assert not incident.is_open


@pytest.mark.parametrize("pace", [1, 60, 180, 3600])
@pytest.mark.parametrize("standing", [1, 8])
def test_an_alarm_that_has_stood_for_days_does_not_swallow_a_new_fault(pace, standing):
    later = 100 + 3 * 86400 // pace
    old = [episode(f"p/old{n}", 100, pace=pace) for n in range(standing)]
    first, second = grouped(
        *old, episode("p/flow", later, pace=pace), episode("p/head", later + 2, pace=pace)
    )
    assert (len(first.streams), members([second])) == (standing, [["p/flow", "p/head"]])


def test_a_blip_that_is_over_does_not_swallow_a_jump_and_a_wide_fault_takes_no_surge():
    assert members(grouped(episode("p/a", 100, 110), episode("p/b", 160, began=160))) == [["p/a"], ["p/b"]]
    wide = [episode(f"p/{n}", 100 + n) for n in range(3)]
    assert len(grouped(*wide, episode("p/late", 200))) == 1
    assert [len(each.streams) for each in grouped(*wide, *(episode(f"p/x{n}", 200) for n in range(9)))] == [
        3,
        9,
    ]


def test_assets_that_trip_together_have_an_incident_each_and_one_flood():
    incidents = grouped(*(episode(f"p{n}/a", 100 + n % 2) for n in range(30)), episode("later/a", 400))
    assert len({each.id for each in incidents}) == 31
    assert [each.flood for each in incidents] == [incidents[0].id] * 30 + [incidents[-1].id]


@pytest.mark.parametrize("earlier", [30, 100, 117, 119, 121])
@pytest.mark.parametrize("apart", [1, 6])
def test_an_unrelated_earlier_alarm_does_not_split_a_trip(earlier, apart):
    trip = (episode(f"p{n}/a", 1000 + n * apart, pace=1) for n in range(20))
    _, *incidents = grouped(episode("other/a", 1000 - earlier, pace=1), *trip)
    assert (len(incidents), len({each.flood for each in incidents})) == (20, 1)


def test_a_fleet_that_is_never_quiet_for_long_is_not_one_endless_flood():
    incidents = grouped(*(episode(f"p{n}/a", 1000 + n * 90, pace=1) for n in range(100)))
    assert len({each.flood for each in incidents}) == 20


def test_a_chart_that_restarts_leaves_nothing_open():
    config = rules(monitor(GIVEN, 'after_alarm = "restart"'))
    (incident,) = group([signal for at in range(100, 5000, 3) for signal in episode("a", at)], config)
    assert (incident.is_open, incident.streams[0].alarms, len(incident.alarms)) == (False, 1634, 20)


def test_the_largest_incident_fits_in_a_message():
    names = [f"plant/{'x' * 240}{n}" for n in range(2 * MOST_CHARTS)]
    incidents = grouped(
        *(episode(name, at, at + 5, summary="y" * 900) for name in names for at in range(99, 200, 9))
    )
    assert sum(mover.alarms for each in incidents for mover in each.streams) == len(names) * 12
    assert max(len(each.encode()) for each in incidents) < 600_000
    assert len({each.flood for each in incidents}) == 1


def random_episodes(chance):
    """For each of some streams of two assets, its signals in order."""
    by_stream = {}
    for stream in (f"{asset}/{n}" for asset in "pq" for n in range(7)):
        at, by_stream[stream] = 0, []
        for _ in range(chance.randrange(4)):
            at += chance.choice([20, 90, 300, 700, 2500]) + chance.randrange(20)
            until = at + chance.choice([8, 40, 400])
            began, size = at - chance.choice([0, 1, 9, 60]), chance.choice([-5, 3, 9])
            by_stream[stream] += episode(stream, at, until, began=began, size=size)
            at = until
    return by_stream


def shape(incidents):
    return sorted(msgspec.json.encode(replace(each, id="", flood="")) for each in incidents)


@pytest.mark.parametrize("seed", range(60))
def test_neither_the_order_of_streams_nor_a_replay_changes_the_incidents(seed):
    chance = random.Random(seed)
    by_stream, live, sent = random_episodes(chance), Live(), []
    calm = grouped(*by_stream.values())
    waiting = [signals[:] for signals in by_stream.values() if signals]
    while waiting := [signals for signals in waiting if signals]:
        signals = chance.choice(waiting)
        sent += (some := [signals.pop(0) for _ in range(min(len(signals), chance.randint(1, 3)))])
        live.take(some)
        if chance.random() < 0.2:
            assert live.take(sent[chance.randrange(len(sent)) :]) == []
    assert shape(live.incidents) == shape(calm)


@pytest.mark.parametrize("seed", range(60))
def test_a_crash_after_any_write_loses_and_doubles_no_alarm(seed):
    chance = random.Random(seed)
    by_stream, archive = random_episodes(chance), Archive()
    for signals in chance.sample(list(by_stream.values()), len(by_stream)):
        first, second = in_safe_order(Grouper(archive).changes(signals), archive)
        writes = [*chance.sample(first, len(first)), *chance.sample(second, len(second))]
        for incident in writes[: chance.randint(0, len(writes))]:
            archive.put(incident)
        for incident in Grouper(archive).changes(signals):  # the successor takes the same signals
            archive.put(incident)
    assert shape(archive.opened(archive.matching())) == shape(grouped(*by_stream.values()))


def test_an_answer_follows_its_incident_into_the_one_that_it_is_merged_with():
    live = Live()
    early, late = live.take(episode("p/a", 100), episode("p/c", 300))
    live.take(episode("p/b", 130), episode("p/d", 200))
    assert members(live.incidents) == [["p/a", "p/b", "p/d", "p/c"]]
    assert live.archive.exactly(late.id).merged_into == early.id
    live.archive.hear(late.id, Response("ana", verdict="real"), 0.0)
    assert (live.archive.get(late.id).id, live.archive.exactly(early.id).verdict) == (early.id, "real")


@pytest.mark.parametrize(
    ("response", "until", "joins"),
    [
        (Response("ana", acknowledge=True), None, True),
        (Response("ana", verdict="real"), None, True),
        (Response("ana", verdict="false"), None, False),
        (Response("ana", acknowledge=True), 104, False),
    ],
)
def test_a_new_stream_does_not_hide_in_an_incident_that_is_false_or_was_seen_to_end(response, until, joins):
    live = Live()
    (incident,) = live.take(episode("p/a", 100, until))
    live.archive.hear(incident.id, response, 0.0)
    live.take(episode("p/b", 108))
    assert len(live.incidents) == (1 if joins else 2)


def answered_then(first, response, *later):
    """How many incidents there are once `first` has been answered and the `later` signals have come."""
    live = Live()
    (incident,) = live.take(first)
    live.archive.hear(incident.id, response, 0.0)
    live.take(*later)
    return len(live.incidents)


@pytest.mark.parametrize(
    ("verdict", "at", "how", "incidents"),
    [
        ("real", 5 * DAY, {"hard_limit": True}, 2),
        ("real", 5 * DAY, {"began": 5 * DAY}, 2),
        ("real", 5 * DAY, {"began": 5 * DAY - 40}, 1),  # it goes on drifting
        ("real", 130, {"hard_limit": True}, 1),
        ("false", 130, {"hard_limit": True}, 2),
        ("false", 130, {"began": 130}, 2),
        ("false", 130, {"began": 110}, 1),
    ],
)
def test_a_jump_or_a_hard_limit_does_not_hide_behind_its_streams_old_or_false_alarm(
    verdict, at, how, incidents
):
    alarm, clear = episode("p/a", 100, at, reason="superseded")
    response = Response("ana", verdict=verdict)
    assert answered_then([alarm], response, [clear], episode("p/a", at, **how)) == incidents


@pytest.mark.parametrize(("hours", "incidents"), [(3, 1), (60, 2)])
def test_an_incident_that_was_seen_to_end_takes_repeats_for_hours_and_not_for_days(hours, incidents):
    first, again = episode("p/a", 100, 110, pace=3600), episode("p/a", 110 + hours, pace=3600)
    assert answered_then(first, Response("ana", acknowledge=True), again) == incidents


def test_a_stop_for_repair_does_not_make_the_next_fault_a_repeat():
    alarm, clear = episode("p/a", 100, 100 + 2 * DAY)
    (later,) = episode("p/a", 100 + 5 * DAY)
    skipped = 2 * DAY - 40
    later = replace(later, reading=later.reading - skipped, began_reading=later.began_reading - skipped)
    assert len(grouped([alarm, replace(clear, reading=140), later])) == 2


@pytest.mark.parametrize("at_once", [True, False])
def test_a_clear_finds_its_alarm_after_an_edit_has_given_the_stream_another_asset(at_once):
    alarm, clear = episode("p/a", 100, 200)
    live, signals = Live(), [[alarm], [replace(clear, asset="pump-7")]]
    for some in [signals] if at_once else [[each] for each in signals]:
        live.take(*some)
    assert [(each.asset, each.is_open) for each in live.incidents] == [("p", False)]
    assert live.take(*signals) == []


def test_whether_an_alarm_gets_a_clear_goes_by_the_config_of_its_time():
    restart, hold = rules(monitor(GIVEN, 'after_alarm = "restart"')), rules(monitor(GIVEN))
    stamped = [(at, replace(episode("a", at)[0], id=str(at))) for at in (0, 500, 1010, 1500, 2500)]
    assert instant_alarms(stamped, [(100, restart), (1000, hold), (2000, restart)]) == {
        "0",
        "500",
        "1010",
        "2500",
    }


def test_an_alert_is_held_for_as_long_as_a_lone_spike_can_come_back():
    live, (spike,) = Archive(), episode("a", 100, began=100)
    live.put(*Grouper(live).changes([spike], {spike.id}))
    assert live.cards()[0].chatter == 7200
