import numpy as np
import pyarrow as pa
import pytest
from scipy.signal import lfilter

import shiftwatch


@pytest.mark.parametrize("explained_by", ["*", ["load"]])
@pytest.mark.parametrize("seed", range(6))
def test_a_frozen_sensor_that_others_explain_is_called_stuck_until_it_moves(explained_by, seed):
    chance, memory = np.random.default_rng(seed), (0.98, 0.5, 0.9)[seed % 3]
    load = lfilter([np.sqrt(1 - memory**2)], [1, -memory], chance.normal(size=3000))
    shapes = {"m/load": (50, 10, 0.3), "m/temp": (60, 4, 0.3), "m/press": (4, 0.4, 0.05)}
    tags = {name: at + gain * load + chance.normal(0, sd, 3000) for name, (at, gain, sd) in shapes.items()}
    tags["m/press"][1500:2300] = tags["m/press"][1499] if seed % 2 else 4.0
    found = shiftwatch.watch(pa.table(tags), false_alarm_every="1y", interval="1s", explained_by=explained_by)
    own = [each for each in found.signals if each["stream"] == "m/press"]
    *_, stuck, clear = (each for each in own if each.get("reason") != "superseded")
    assert (stuck["side"], stuck["reading"] < 1600) == ("spread_down", True)
    assert [each for each in own if each.get("reason") in ("recovered", "new_level")] == [clear]
    assert 2300 < clear["reading"] < 2500
