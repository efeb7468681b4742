"""Epoch numbers and ISO 8601."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.formats import times
from streams.formats.columns import Wanted
from streams.formats.messages import Source, decoder
from tests.streams.formats.messages.support import PLAIN, SECOND, T0, checked, records

BERLIN = times.zone("Europe/Berlin")


@pytest.mark.parametrize(
    ("value", "after"),
    [
        (T0 + 1, 1),
        (str(T0 + 1), 1),
        (1767225600.000001, 1000),
        ("2026-01-01", 0),
        ("20260101T000001Z", SECOND),
        ("2026-01-01 00:01 UTC", 60 * SECOND),
        ("2026-01-01t00:00:00,123456789999z", 123_456_789),
        ("2025-12-31T18:30:00-05:30", 0),
        ("2026-01-01T01:00:00+01:00[Europe/Paris]", 0),
    ],
)
def test_a_time_is_exact_to_the_nanosecond(value, after):
    assert times.parse(value) == T0 + after


@pytest.mark.parametrize(
    "value",
    [True, None, "", "soon", "2026-13-01", "2026-01-01T25:00", "9999-01-01", 2**63, 9e10, float("nan")],
)
def test_what_is_no_time_or_out_of_range_is_refused(value):
    with pytest.raises(ValueError, match=r"time|outside the years"):
        times.parse(value)


@given(st.integers(10**8, 9 * 10**9), st.sampled_from(list(times.UNITS)))
def test_the_unit_of_any_time_since_1973_is_told_by_its_size(seconds, unit):
    assert times.from_epoch(seconds * SECOND // times.UNITS[unit]) == seconds * SECOND


def test_local_times_follow_the_clocks_changes():
    clock = ["2026-03-29T01:59:59.5", "2026-03-29T03:00:00", "2026-10-25T02:30:00", "2026-10-25T03:00:00"]
    utc = ["2026-03-29T00:59:59.5", "2026-03-29T01:00:00", "2026-10-25T00:30:00", "2026-10-25T02:00:00"]
    expected = np.array(utc, "M8[ns]").astype(np.int64).tolist()
    assert [times.from_iso(text, BERLIN) for text in clock] == expected
    assert times.localize(np.array(clock, "M8[ns]").astype(np.int64), BERLIN).tolist() == expected
    assert times.parse(datetime(2026, 1, 1, tzinfo=UTC), timezone=BERLIN) == T0


def test_the_record_s_timestamp_tells_the_two_hours_of_autumn_apart():
    first = times.from_iso("2026-10-25T00:30:10Z")
    batch = records([{"sensor": "s", "value": 1, "ts": "2026-10-25 02:30:10"}] * 4)
    batch.times[:] = first + SECOND * np.array([2, 3598, 3700, 86400])
    decode = decoder(Source(topic="plant", timezone="Europe/Berlin", **PLAIN), Wanted())
    assert (checked(decode, batch).times - first).tolist() == [0, 3600 * SECOND, 3600 * SECOND, 0]
