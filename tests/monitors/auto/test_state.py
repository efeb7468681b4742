"""The state of `auto` is all in the row, stays finite, and does not depend on batches or on other streams."""

import numpy as np
import pytest

from tests.support.sensors import (
    SECOND,
    alarms,
    auto_bank,
    cells_of,
    explained,
    feed,
    noise,
    server,
    stepped,
    wandering,
)


def awkward(readings):
    x = noise(1, readings)[0]
    ramp, rare = np.arange(readings, dtype=float), np.arange(readings) % 97 == 5
    lines = [
        x,
        x.round(),
        np.repeat(x, 3)[:readings],
        ramp,
        ramp**2,
        ramp % 2,
        rare,
        0 * x,
        1e99 * x,
        1e-300 * x,
    ]
    return np.array([*lines, 1e15 + x, np.where(rare, 1e100, x), np.sin(ramp / 5), ramp > 7, np.cumsum(x)])


@pytest.mark.slow
@pytest.mark.parametrize("learn", [20, 57, 400])
@pytest.mark.parametrize("drivers", [[], "*", ["load"]])
def test_awkward_streams_stay_finite_and_no_fit_depends_on_another(learn, drivers):
    values = awkward(learn + 1200)
    expected = np.where(np.arange(learn + 1200) % 7, np.roll(values, 1, axis=0), np.nan)

    def run(lines):
        bank = auto_bank(
            len(values[lines]), learn=max(learn, 50 * (drivers == ["load"])), explained_by=drivers
        )
        with np.errstate(over="raise", divide="raise"):
            explained(bank, values[lines], expected[lines]) if drivers else feed(bank, values[lines])
        return bank

    together = run(slice(None))
    own = slice(together.baseline.decider_at, together.baseline.decider_at + together.baseline.decider.cells)
    for stream in range(len(values)):
        assert np.isfinite(together.model(stream)[own]).all()
        assert np.isfinite(together.view.smallest_step(stream) or 0)
        assert run(slice(stream, stream + 1)).model(0).tobytes() == together.model(stream).tobytes()
    assert np.isfinite(together.view.expected_within(86400)).all()


@pytest.mark.parametrize("batch", [pytest.param(7, marks=pytest.mark.slow), 999])
def test_saving_and_restoring_between_batches_changes_nothing_even_in_a_pool(batch):
    expected = server(3, 4500, 5)
    noises = np.vstack([server(1, 4500), wandering(1, 4500).round(), 0.1 * noise(1, 4500)])
    values = stepped(stepped(expected + noises, 9, 2400, 2900), 3, 3500, 3600)
    values[1, :150] = np.nan  # so that it is fitted while its siblings are watched
    columns = np.tile(np.arange(3), 4500), values.T.ravel(), np.repeat(np.arange(4500), 3) * SECOND
    whole, bank, spare = (auto_bank(3, 300, 200, explained_by="*") for _ in range(3))
    for each in (whole, bank, spare):
        each.pool(np.zeros(3, int))
    wanted, events, sides = (
        whole.update(*columns, sides=expected.T.reshape(-1, 1)),
        [],
        expected.T.reshape(-1, 1),
    )
    for first in range(0, 3 * 4500, batch):
        events += bank.update(
            *(each[first : first + batch] for each in columns), sides=sides[first : first + batch]
        )
        spare.load(np.arange(3), bank.save(np.arange(3)))
        bank, spare = spare, bank
    assert cells_of(bank).tobytes() == cells_of(whole).tobytes()
    assert [(e.stream, e.reading, e.statistic) for e in events] == [
        (e.stream, e.reading, e.statistic) for e in wanted
    ]
    assert len(wanted) >= 6


@pytest.mark.slow
def test_coarse_sensors_do_not_share_their_ties():
    """The sensors read alike after their baselines, so only the noise that breaks ties can part them."""
    values = noise(20, 6000).round()
    values[:, 1000:] = values[0, 1000:]
    values[1:, :999] = values[0, :999]
    values[:, 999] = np.arange(20) * 1e-9

    def agreement(lines):
        counts = np.bincount([alarm.reading for alarm in alarms(feed(auto_bank(20, 200), lines))])
        return counts[counts > 0].mean()

    assert agreement(values) < 0.5 * agreement(values[[0] * 20])
