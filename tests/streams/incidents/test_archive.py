"""Keeping, answering, searching and reviewing incidents, and which of them page."""

import pytest
from msgspec.structs import replace

from streams.config.settings import Rules
from streams.incidents import archive as archiving
from streams.incidents.archive import Archive
from streams.incidents.grouper import group
from streams.incidents.paging import NAMED, Pager
from streams.incidents.record import Stamp
from streams.incidents.responses import Response, as_written
from streams.incidents.review import review_of
from streams.incidents.search import most_pressing_first
from streams.signals import timestamp
from tests.support.alarms import episode
from tests.support.feeding import START

DAY = 1440
NOW = START + 5 * 86400


def filled(*episodes, **fields):
    archive, incidents = Archive(), group([signal for each in episodes for signal in each], Rules())
    for incident in incidents:
        archive.put(replace(incident, **fields), NOW)
    return archive, incidents


def at(seconds):
    return timestamp(int(seconds) * 10**9)


def test_the_first_acknowledgement_and_the_last_verdict_stand_and_a_repeat_adds_nothing():
    archive, (incident,) = filled(episode("p/a", 100))
    archive.hear(incident.id, Response("ana", note="looking"), NOW)
    assert archive.get(incident.id).acknowledged is None
    archive.hear(incident.id, Response("bo", verdict="false"), NOW + 60)
    archive.hear(incident.id, Response("cy", verdict="real", note="seal"), NOW + 120)
    answered = archive.get(incident.id)
    assert (answered.acknowledged.by, answered.acknowledged.at) == ("bo", at(NOW + 60))
    assert (answered.verdict, answered.judged.by) == ("real", "cy")
    assert [(note.by, note.text) for note in answered.notes] == [("ana", "looking"), ("cy", "seal")]
    assert archive.unwritten() == {incident.id}
    archive.put(answered)
    assert (archive.get(incident.id), archive.unwritten()) == (answered, set())


def test_a_record_that_comes_after_a_later_revision_is_to_be_written_over():
    archive, (incident,) = filled(episode("p/a", 100), revision=9)
    assert not archive.put(replace(incident, revision=8, summary="old"))
    assert (archive.get(incident.id).revision, archive.unwritten()) == (9, {incident.id})


@pytest.mark.parametrize(
    ("response", "words"),
    [
        (Response("ana"), "give an acknowledgement"),
        (Response(" ", acknowledge=True), "the name must have"),
        (Response("ana", note="x" * 2001), "from 1 to 2,000"),
        (Response("ana", note="\udcff"), "not valid text"),
    ],
)
def test_a_bad_response_is_refused(response, words):
    with pytest.raises(ValueError, match=words):
        response.check(filled(episode("p/a", 100))[1][0])


@pytest.mark.parametrize("count", [32, 400])
def test_notes_that_raced_past_the_limit_are_all_kept_and_the_record_still_fits_in_a_message(count):
    (archive, (incident,)), (restarted, _) = filled(episode("p/a", 100)), filled()
    texts = [f"{number // 2:04}" * 500 for number in range(count)]
    for text in texts:
        archive.hear(incident.id, Response("ana", note=text), NOW)
        restarted.hear(incident.id, Response("ana", note=text), NOW)
    written = as_written(archive.get(incident.id))
    assert (len(written.notes), len(written.encode()) < 210_000) == (min(count, 97), True)
    for each in (archive, restarted):
        each.put(written)
        assert ([note.text for note in each.get(incident.id).notes], each.unwritten()) == (texts, set())
    with pytest.raises(ValueError, match="are full"):
        Response("ana", note="x").check(archive.get(incident.id))


def test_a_retry_counts_once_but_not_one_that_was_edited():
    archive, (incident,) = filled(episode("p/a", 100))
    for time, (note, ticket) in enumerate([("a", "1"), ("a", "1"), ("b", "1"), ("a", "2")]):
        archive.hear(incident.id, Response("ana", note=note, ticket=ticket), NOW + time)
    assert [note.text for note in archive.get(incident.id).notes] == ["a", "b", "a"]


def test_a_floods_verdict_that_raced_with_anothers_leaves_it_and_every_change_is_in_the_trail():
    archive, (incident,) = filled(episode("p/a", 100))
    steps = [
        (Response("ana", verdict="real"), 1, "real"),
        (Response("bo", verdict="false", flood=True), 20, "real"),
        (Response("bo", withdraw=True, flood=True), 20, "real"),
        (Response("ana", withdraw=True), 1, None),
        (Response("cy", verdict="planned", flood=True), 20, "planned"),
        (Response("cy", withdraw=True, flood=True), 20, None),
    ]
    for time, (response, together, verdict) in enumerate(steps):
        archive.hear(incident.id, response, NOW + time, together)
        archive.put(now := archive.get(incident.id))
        assert (now.verdict, bool(now.judged), archive.get(incident.id)) == (verdict, bool(verdict), now)
    assert [(each.by, each.verdict, each.together) for each in now.trail] == [
        ("ana", "real", 1),
        ("ana", None, 1),
        ("cy", "planned", 20),
        ("cy", None, 20),
    ]


def test_a_verdict_that_was_stored_before_there_were_trails_begins_one():
    archive, (incident,) = filled(episode("p/a", 100), verdict="real", judged=Stamp("ana", at(NOW)))
    assert [each.verdict for each in archive.get(incident.id).trail] == ["real"]
    archive.hear(incident.id, Response("ana", verdict="real"), NOW, 20)
    archive.hear(incident.id, Response("bo", withdraw=True), NOW + 1)
    assert [(each.verdict, each.together) for each in archive.get(incident.id).trail] == [
        ("real", 20),
        (None, 1),
    ]


def test_a_search_has_open_ones_first_and_goes_by_asset_time_and_verdict():
    spans = {
        "Pump-1": (100, 120),
        "pump-2": (DAY, None),
        "fan": (2 * DAY, None),
        "mill": (3 * DAY, 3 * DAY + 9),
    }
    archive, incidents = filled(*(episode(f"{asset}/a", *span) for asset, span in spans.items()))
    archive.hear(incidents[2].id, Response("ana", verdict="planned"), NOW)

    def found(*query, **more):
        return [each.asset for each in most_pressing_first(archive.matching(*query, **more))]

    assert found() == ["pump-2", "fan", "mill", "Pump-1"]
    assert found(incidents[2].id) == archive.named("fan") == []
    assert [card.asset for card in archive.named(f" {incidents[2].id}")] == ["fan"]
    assert found(" PUMP ") == ["pump-2", "Pump-1"]
    assert found(since=START + 4 * 86400) == ["pump-2", "fan"]
    assert found(until=START + 86400 / 2) == ["Pump-1"]
    assert (found(verdict="planned"), found("fan", verdict="unjudged")) == (["fan"], [])


def test_closed_incidents_expire_and_are_the_first_to_make_room(monkeypatch):
    episodes = [episode(f"p{n}/a", 100, 110 if n else None) for n in range(40)]
    archive, _ = filled(*episodes)
    archive.expire(NOW - 1)
    assert (len(archive), archive.make_room()) == (40, 0)
    monkeypatch.setattr(archiving, "MOST_BYTES", 20_000)
    assert 20 < archive.make_room() < 35
    archive.expire(NOW + 1)
    assert [card.asset for card in archive.cards()] == ["p0"]


def test_the_review_counts_the_period_and_puts_false_alarms_beside_its_budget():
    chatter = [episode("fan/a", 3 * DAY + 30 * n, 3 * DAY + 30 * n + 9) for n in range(3)]
    episodes = [
        episode("old/a", 100),
        episode("gone/a", 200, 210),
        *chatter,
        episode("p/a", 4 * DAY, 4 * DAY + 9),
    ]
    archive, incidents = filled(*episodes, noticed=at(NOW - 1000))
    archive.hear(incidents[2].id, Response("ana", verdict="false"), NOW - 700)
    since, first_day = NOW - 2.5 * 86400, START // 86400
    budgets = [{"m": dict.fromkeys(range(first_day, first_day + 5), 0.1)}] * 2
    review = review_of(archive.opened(archive.matching(since=since)), budgets, since, NOW)
    assert (review.incidents, review.per_day, review.by_day) == (2, 0.8, {"2026-01-04": 1, "2026-01-05": 1})
    assert (review.median_to_acknowledge, review.unacknowledged) == (300, 1)
    assert [(each.stream, each.alarms, each.false) for each in review.noisiest] == [
        ("fan/a", 3, 1),
        ("p/a", 1, 0),
    ]
    assert [(each.stream, each.seconds) for each in review.standing] == [("old/a", 5 * 86400 - 6000)]
    (audit,) = review.alarms
    assert (audit.monitor, audit.unit, audit.false, audit.unjudged, audit.raised) == ("m", "alarms", 3, 1, 4)
    assert audit.budgeted == audit.expected == pytest.approx(0.5)
    assert review_of([], budgets, NOW - 90 * 86400, NOW).days == 5


def paging(archive, now=NOW, **more):
    pages = Pager(archive, 600).pages(now, **more)
    return [each.asset for each in pages.named], sum(pages.unnamed.values())


def test_an_incident_pages_until_it_is_acknowledged_or_can_hardly_come_back():
    fast, slow = episode("fast/a", 100, 110, pace=1), episode("slow/a", 100, 110)
    archive, incidents = filled(fast, slow, episode("open/a", 900), active=at(NOW))
    assert sorted(paging(archive)[0]) == ["fast", "open", "slow"]
    assert sorted(paging(archive, NOW + 601)[0]) == ["open", "slow"]
    assert paging(archive, NOW + 7201)[0] == ["open"]
    assert paging(archive, NOW + 7201, is_paused=lambda alarm: alarm.stream == "open/a")[0] == []
    archive.hear(incidents[-1].id, Response("ana", acknowledge=True), NOW)
    assert paging(archive, NOW + 7201)[0] == []


def test_an_incident_from_a_backlog_does_not_page():
    assert paging(filled(episode("p/a", 100), episode("q/a", 100, 110))[0]) == ([], 0)


def test_a_flood_names_its_first_few_and_an_acknowledgement_promotes_no_other():
    archive, incidents = filled(*(episode(f"p{n:02}/a", 100) for n in range(40)), active=at(NOW))
    named = [f"p{n:02}" for n in range(NAMED)]
    assert paging(archive) == (named, 40 - NAMED)
    archive.hear(incidents[0].id, Response("ana", acknowledge=True), NOW)
    assert paging(archive) == (named[1:], 40 - NAMED)
