"""Signals made by hand, for the tests of incidents."""

from msgspec import UNSET

from streams.signals import Signal, identify, timestamp
from tests.support.feeding import START


def episode(stream, at, until=None, *, began=None, size=4.0, pace=60, reason="recovered", **fields):
    """An alarm at one reading and, with `until`, its clear. The baseline is N(0, 1)."""
    began = at - 3 if began is None else began

    def time(reading):
        return None if pace is None else timestamp(int((START + reading * pace) * 10**9))

    shared = {
        "monitor": "m",
        "stream": stream,
        "asset": stream.rpartition("/")[0] or stream,
        "chart": "cusum",
        "side": "mean_up" if size > 0 else "mean_down",
        "began": time(began),
        "severity": "warning",
        "labels": {},
        "source": {},
        "summary": f"{stream} has moved",
    } | fields
    name = identify(shared["monitor"], stream, at)
    figures = {
        "statistic": 5.0,
        "limit": 5.0,
        "baseline": {"mean": 0, "sd": 1},
        "estimate": {"mean": size, "sd": 1},
    }
    alarm = Signal(id=name, kind="alarm", reading=at, time=time(at), began_reading=began, **figures | shared)
    if until is None:
        return [alarm]
    ending = {"alarm": name, "reason": reason or UNSET, "reading": until, "time": time(until)}
    return [alarm, Signal(id=identify("clear", name), kind="clear", **ending, **shared)]
