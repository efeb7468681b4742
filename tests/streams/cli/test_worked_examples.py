"""The papers' worked examples on public data, through `shiftwatch watch`."""

import json

import pytest

pytestmark = pytest.mark.slow


def alarms(shiftwatch, path, chart, params, *options):
    pins = [word for name, value in params.items() for word in ("--param", f"{name}={value}")]
    done = shiftwatch("watch", path, "--chart", chart, *pins, "--after-alarm", "restart", "--json", *options)
    return [json.loads(line) for line in done.stdout.splitlines()]


def series_b(shiftwatch, path, h):
    params = {"theta0": -0.29, "theta1": 0, "sigma": 5.14, "h": h}
    return alarms(shiftwatch, path, "cuscore_ima", params, "--columns", "close")


def test_series_b_signals_at_price_240_from_a_cuscore_of_zero(shiftwatch, public_data):
    # Box and Ramirez (1991), section 4.2.4, recomputed independently. Readings count from 0.
    first = series_b(shiftwatch, public_data / "ibm-series-b.csv", 260)[0]
    assert (first["reading"] + 1, first["limit"]) == (240, 260)
    assert first["statistic"] == pytest.approx(320.74313, abs=1e-5)
    # With the least of limits every positive Cuscore is an alarm, and price 239 raises none.
    prices = [alarm["reading"] + 1 for alarm in series_b(shiftwatch, public_data / "ibm-series-b.csv", 1e-6)]
    assert 239 not in prices
    assert 240 in prices


def test_series_b_gives_the_same_signal_at_a_level_of_billions(shiftwatch, public_data, tmp_path):
    prices = [line.split(",")[1] for line in (public_data / "ibm-series-b.csv").read_text().split()[1:]]
    (tmp_path / "b.csv").write_text("close\n" + "".join(f"{int(price) + 3 * 10**9}\n" for price in prices))
    first = series_b(shiftwatch, tmp_path / "b.csv", 260)[0]
    assert (first["reading"], first["statistic"]) == (239, pytest.approx(320.74313, abs=1e-5))


def test_the_piston_rings_signal_at_subgroups_37_38_and_39(shiftwatch, public_data):
    # Montgomery (1991): 25 subgroups of 5 are the baseline, and the limits are 3 standard errors out.
    options = ("--learn", 125, "--columns", "diameter")
    found = alarms(shiftwatch, public_data / "piston-rings.csv", "shewhart", {"n": 5, "h": 3}, *options)
    assert [(alarm["reading"] + 1) / 5 for alarm in found] == [37, 38, 39]
    assert {alarm["side"] for alarm in found} == {"mean_up"}
    assert found[0]["baseline"]["mean"] == pytest.approx(74.001176, abs=1e-9)


def test_a_linear_model_takes_its_regressor_from_a_second_column(shiftwatch, tmp_path):
    # Box and Ramirez (1991), section 4.4: r = (y - (4.05 + 6.15 x)) (0.1 + 0.3 x), here 0, 0 and 3.55 * 1.6.
    (tmp_path / "line.csv").write_text("y,x\n16,2\n22,3\n38.35,5\n")
    params = {"theta0": "[4,6]", "theta1": "[4.1,6.3]", "sigma": 1, "x": "[2,3,5]", "h": 3}
    (alarm,) = alarms(shiftwatch, tmp_path / "line.csv", "cuscore_linear", params, "--fields", "y,x")
    assert (alarm["reading"], alarm["statistic"]) == (2, pytest.approx(3.55 * 1.6))
