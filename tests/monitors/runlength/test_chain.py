"""The chain solver against closed forms, exact fractions and the plain joint chain."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from monitors.errors import ChartError
from monitors.runlength.chain import ChainRunLength
from monitors.runlength.chain.bands import chi_square_bands, quadratic_form_bands
from monitors.runlength.chain.ladder import Ladder
from monitors.runlength.chain.lattice import (
    fraction,
    joint,
    lattice_limit,
    two_sided_cusum,
    two_sided_walk,
    walk,
)

SCORES = np.arange(-2, 3)
laws = st.lists(st.floats(0.02, 1), min_size=5, max_size=5).map(lambda parts: np.array(parts) / sum(parts))


def climb_time(up, limit):
    """The exact ARL of a walk of +-1 that is held at 0: the sum of the times to gain each level."""
    total, level = 0, 0
    for _ in range(limit):
        level = (1 + (1 - up) * level) / up
        total += level
    return float(total)


@pytest.mark.parametrize("p", [0.3, 1e-3, 1e-12, 1e-30])
def test_one_state_is_geometric_at_any_length(p):
    law = ChainRunLength(np.array([[1 - p]]), [p], [1.0])
    assert law.arl == pytest.approx(1 / p, rel=1e-12)
    assert law.sdrl == pytest.approx(math.sqrt(1 - p) / p, rel=1e-9)
    assert law.median == pytest.approx(math.ceil(math.log(0.5) / math.log1p(-p)), rel=1e-12)
    assert law.survival(round(2 / p)) == pytest.approx(math.exp(round(2 / p) * math.log1p(-p)), rel=1e-9)


@pytest.mark.parametrize("limit", [5, 40, 100, 300])
@pytest.mark.parametrize("start", [0, 3])
def test_arl_keeps_its_digits_up_to_1e90(limit, start):
    chain = walk(np.array([-1, 1]), limit, 1).chain(np.array([2 / 3, 1 / 3]), np.eye(limit)[start])
    expected = climb_time(Fraction(1, 3), limit) - climb_time(Fraction(1, 3), start)
    assert chain.arl == pytest.approx(expected, rel=1e-11)


def test_start_in_a_state_that_is_never_seen_again_keeps_the_digits():
    rest = walk(np.array([-1, 1]), 60, 1).chain(np.array([2 / 3, 1 / 3]))
    transitions = np.pad(rest.transitions, (1, 0))
    transitions[0, 1] = 1
    chain = ChainRunLength(transitions, [0, *rest.exits], np.eye(61)[0])
    assert chain.arl == pytest.approx(1 + climb_time(Fraction(1, 3), 60), rel=1e-11)


@pytest.mark.parametrize("limit", [6, 280])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_distribution_equals_plain_matrix_powers(limit, form):
    model = walk(2 * SCORES - 1, limit, 1).chain(np.array([0.05, 0.1, 0.25, 0.35, 0.25]))
    dense = sparse.csr_array(model.transitions).toarray()
    chain = ChainRunLength(form(dense), model.exits, model.start)
    law, expected = model.start, []
    for _ in range(4000):
        expected.append(law.sum())
        law = law @ dense
    times = np.arange(4000)
    assert chain.survival(times[::7]) == pytest.approx(expected[::7], abs=1e-10)
    assert chain.arl == pytest.approx(sum(expected))
    assert chain.sdrl == pytest.approx(math.sqrt((2 * times + 1) @ expected - sum(expected) ** 2))
    for p in (0.001, 0.5, 0.999):
        assert chain.quantile(p) == np.argmax(np.array(expected) <= 1 - p)


def test_chain_that_cannot_signal_is_infinite():
    chain = walk(SCORES, 5, 1).chain(np.array([0.5, 0.25, 0.25, 0, 0]))
    assert (chain.arl, chain.sdrl, chain.survival(1e9)) == (math.inf, math.inf, 1)
    with pytest.raises(ChartError, match="never signals"):
        chain.quantile(0.5)


@given(laws, laws, st.integers(0, 3), st.integers(2, 9), st.sampled_from(["zero", "steady", "cyclical"]))
def test_two_sided_cusum_on_its_axes_equals_the_joint_chain(before, after, v, limit, start):
    up, down = 3 * SCORES - v - 1, -3 * SCORES - v - 1
    short, full = (
        lattice.chain(after, lattice.chain(before).settled(start))
        for lattice in (two_sided_cusum(up, down, limit), joint(walk(up, limit, 1), walk(down, limit, 1)))
    )
    assert (short.arl, short.sdrl) == pytest.approx((full.arl, full.sdrl), rel=1e-7)
    assert short.survival([1, 2, 5, 30]) == pytest.approx(full.survival([1, 2, 5, 30]), abs=1e-8)


@pytest.mark.parametrize("limit", [20, 120, 250])
def test_two_sided_cusum_has_the_sum_of_its_sides_rates_at_any_length(limit):
    chances, up = np.array([0.001, 0.29, 0.38, 0.327, 0.002]), 2 * SCORES - 1
    rate = sum(1 / walk(steps, limit, 1).chain(chances).arl for steps in (up, up[::-1]))
    assert two_sided_cusum(up, up[::-1], limit).chain(chances).arl == pytest.approx(1 / rate, rel=1e-9)


def test_steady_states_are_the_eigenvector_and_the_occupancy():
    chain = walk(SCORES, 6, 3).chain(np.array([0.1, 0.2, 0.4, 0.2, 0.1]))
    values, vectors = np.linalg.eig(chain.transitions.T)
    leading = vectors[:, values.real.argmax()].real
    visits = chain.start @ np.linalg.inv(np.eye(8) - chain.transitions)
    assert chain.settled("steady") == pytest.approx(leading / leading.sum())
    assert chain.settled("cyclical") == pytest.approx(visits / visits.sum())


@given(laws, st.integers(1, 4))
def test_ladder_gives_the_chain_of_every_lower_limit(chances, floor):
    for rule in (lambda h: walk(3 * SCORES - 1, h, floor), lambda h: two_sided_walk(SCORES, h)):
        expected = [rule(limit).chain(chances).arl for limit in range(1, 13)]
        assert Ladder(rule(12)).arls(chances, 12) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (0.2, "1/5"),
        (0.333333, "1/3"),
        (0.3333, "1/3"),
        (0.333, "333/1000"),
        (0.4285714, "3/7"),
        (0.37, "37/100"),
    ],
)
def test_typed_k_finds_its_fraction(typed, meant):
    assert fraction(typed) == Fraction(meant)


@pytest.mark.parametrize(
    ("h", "unit", "steps"), [(3.4, 5, 17), (3.6667, 3, 11), (3.333333, 3, 10), (3.41, 5, 18)]
)
def test_typed_h_finds_its_step(h, unit, steps):
    assert lattice_limit(h, unit) == steps


@pytest.mark.parametrize(("dims", "noncentrality"), [(1, 0.01), (2, 1), (10, 30)])
def test_chi_square_bands_keep_far_tails(dims, noncentrality):
    tails = stats.ncx2.sf([5, 200], dims, noncentrality)
    bands = chi_square_bands(np.array([5.0, 200.0]), dims, noncentrality)
    assert bands == pytest.approx([1 - tails[0], tails[0] - tails[1], tails[1]], rel=1e-8, abs=0)


def test_quadratic_form_bands_match_simulation():
    weights, offsets, gauges = np.array([0.5, 1.1, 2.5]), np.array([1.0, 0, -0.7]), np.array([3.0, 9.0])
    forms = (np.random.default_rng(1).standard_normal((1_000_000, 3)) + offsets) ** 2 @ weights
    shares = np.bincount(np.searchsorted(gauges, forms)) / len(forms)
    assert quadratic_form_bands(gauges, weights[None], offsets[None])[0] == pytest.approx(shares, abs=0.002)
