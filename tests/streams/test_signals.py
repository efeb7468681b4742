"""A signal's words."""

import pytest

from monitors.bank.events import Change, Event, Expectation, Level
from streams.signals import change_in_words, summarise

WAS = Level((0.0,), (1.0,))


def alarm(side, mean, sd, **more):
    change = Change(5, None, Level((mean,), (sd,)))
    return Event("alarm", 0, 0, 104, side, 6.0, 5.0, False, WAS, change, None, **more)


@pytest.mark.parametrize(
    ("event", "change"),
    [
        (alarm("mean_up", 4, 1), "is up 4 (4.0 sd)"),
        (alarm("spread_up", -4, 1.2), "is down 4 (4.0 sd)"),
        (alarm("spread_up", 0, 3), "is noisier (sd 3, was 1)"),
        (alarm("spread_up", 0, 1), "changes more than usual from one reading to the next"),
        (alarm("spread_down", 0.5, 0), "is stuck at 0.5"),
    ],
)
def test_the_change_is_the_summary_without_the_name_and_the_time(event, change):
    assert change_in_words(event, ()) == change
    assert summarise("a since b", event, None, ()) == f"a since b {change} since reading 100"


@pytest.mark.parametrize(("value", "is_quoted"), [(4.0, True), (1.5, True), (0.1, False), (-1.0, False)])
def test_a_reading_that_does_not_show_the_move_is_not_quoted(value, is_quoted):
    event = alarm("mean_up", 4, 1, expectation=Expectation(value, 0.0, None))
    beside = f": it reads {value:g}, where 0 is expected" * is_quoted
    assert summarise("a", event, None, ()) == f"a is up 4 (4.0 sd) since reading 100{beside}"
