"""Data frames whose index tells their sensors apart."""

import numpy as np
import pandas as pd
import pytest

from shiftwatch.findings import datasets_in
from streams.formats.columns import Wanted
from streams.formats.files import FileOptions

TIMES = pd.date_range("2026-01-01", periods=20, freq="min")
VALUES = np.arange(40).reshape(20, 2) * 0.5


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (pd.DataFrame(VALUES, TIMES, ["x", "y"]).stack(), "xy"),
        (pd.DataFrame(VALUES, TIMES).stack(), "01"),
        (pd.DataFrame(VALUES, columns=["x", "y"]).stack(), "xy"),
        (pd.DataFrame(VALUES, TIMES, ["x", "y"]).unstack(), "xy"),
    ],
)
def test_an_unnamed_level_of_the_index_names_the_streams(data, names):
    (dataset,) = datasets_in(data)
    (readings,) = dataset.read(FileOptions(), Wanted(), print)
    assert "".join(readings.streams[at].decode() for at in range(40)) == names * 20
    assert readings.values.tolist() == VALUES.ravel().tolist()
