"""The kernel against the plain statement of the method in `reference.py`."""

import numpy as np
import pytest

from monitors.bank import trace
from tests.monitors.auto import reference
from tests.support.sensors import SECOND, alarms, auto_bank, feed, limits, noise, server, stepped

LEARN, COUNT = 1000, 16_000
SECONDS = 1767225600 + 60.0 * np.arange(COUNT)
TEXTURE = ("noise", "swing")


def sides_of(shares):
    """The largest share on each side, in the order of the chart's tracks."""
    means = np.array([share for name, share in shares.items() if name not in TEXTURE])
    spreads = np.array([shares[name] for name in TEXTURE])
    return np.array([np.maximum(sign * each, 0).max(axis=0) for each in (means, spreads) for sign in (1, -1)])


def run(lines, arl):
    bank = auto_bank(len(lines), arl, kind="level")
    bank.pool(np.zeros(len(lines), int))
    bank.trace = trace.Trace.of(len(lines), 1 << 14, bank.layout)
    times = np.repeat(SECONDS.astype(np.int64), len(lines)) * SECOND
    return bank, alarms(bank.update(np.tile(np.arange(len(lines)), COUNT), lines.T.ravel(), times))


@pytest.mark.parametrize(("streams", "arl"), [(1, 1e6), (4, 4e5), (12, 1e9)])
@pytest.mark.parametrize("fault", ["step", "ramp", "spike", "quiet"])
def test_every_share_and_the_first_alarm_are_those_of_the_reference(streams, arl, fault):
    lines = server(streams, COUNT, 3) + 0.2 * noise(streams, COUNT) * np.sin(np.arange(COUNT) / 20)
    change = {"step": 30.0, "ramp": np.arange(2000) / 50, "spike": 900.0 * (np.arange(2000) == 0)}
    stepped(lines, change.get(fault, 0), 14_000)
    lines[:, 14_000:] *= 1e-9 if fault == "quiet" else 1
    (bank, found), wanted = run(lines, arl), reference.shares(lines, SECONDS, LEARN, arl)
    sides = np.array([sides_of(each) for each in wanted])
    sides[..., :LEARN] = 0
    over = np.flatnonzero(sides.max(axis=(0, 1)) >= 1)
    end = over[0] if len(over) else COUNT
    assert end >= 14_000
    assert set(limits(bank)) == {"learned"}
    assert [alarm.reading for alarm in found[:1]] == over[:1].tolist()
    for alarm in found[:1]:
        assert abs(wanted[alarm.stream][alarm.account.statistic][end]) == pytest.approx(
            alarm.statistic / alarm.limit, rel=0.02
        )
    for stream in range(streams):
        drawn = bank.trace.read(stream)[:end, trace.TRACKS : trace.TRACKS + 4].T
        # The kernel looks again at a statistic when it next takes it, and keeps the hours to a fine unit.
        assert np.mean(np.abs(drawn - sides[stream, :, :end]) > 1e-3) < 0.01
        assert drawn.max() > 5e-3


@pytest.mark.parametrize("arl", [3e5, 1e6, 1e9])
def test_the_forecast_is_that_of_the_reference(arl):
    bank, _ = run(server(3, COUNT, 3), arl)
    ages = reference.as_last_worked_out(COUNT, LEARN)[LEARN:]
    assert bank.forecast == pytest.approx(3 * reference.forecast(ages, arl, 3).sum(), rel=1e-6)


@pytest.mark.parametrize("size", [1, -1.5, 2.5])
@pytest.mark.parametrize("arl", [1e5, 1e9])
def test_the_exact_cusums_alarm_where_those_of_the_reference_do(size, arl):
    lines = stepped(noise(20, 600), size, 300)
    found = alarms(feed(auto_bank(20, arl, baseline={"mean": 0, "sd": 1}), lines))
    same = 0
    for stream, line in enumerate(lines):
        firsts = {
            key: np.argmax(np.append(share, 1) >= 1)
            for key, share in reference.cusums(line, 0.5, arl).items()
        }
        alarm = next(each for each in found if each.stream == stream)
        same += (
            max(
                abs(alarm.reading - each)
                for each in (firsts[alarm.account.statistic, alarm.side], min(firsts.values()))
            )
            <= 1
        )
    assert same >= 17  # the kernel's scores come from a table, which errs a little in the tails
