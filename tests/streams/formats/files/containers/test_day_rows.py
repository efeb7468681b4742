"""Tables that have a day in each row."""

import pytest

from streams.errors import UserError


def days(names, start="Date"):
    rows = (
        f"2026-05-0{day + 1}," + ",".join(f"{24 * day + hour}.5" for hour in range(24)) for day in range(3)
    )
    return "\n".join([",".join([start, *names]), *rows]) + "\n"


@pytest.mark.parametrize(
    ("name", "first"),
    [
        (lambda hour: f"{hour:02}:00", 0),
        (lambda hour: f"{hour:02}h00", 0),
        (lambda hour: f"{hour}:00 - {(hour + 1) % 24}:00", 0),
        (lambda hour: f"kWh {(hour + 1) % 24:02}:00", 1),
        (lambda hour: f"{hour % 12 or 12}:00 {'AP'[hour // 12]}M", 0),
        (lambda hour: f"HE{hour + 1:02}", 0),
        (lambda hour: f"{hour:02}00", 0),
        (str, 0),
    ],
)
def test_the_days_become_one_stream(load, name, first):
    result = load(days(map(name, range(24))))
    assert (result.streams, result.values) == (["value"], [hour + 0.5 for hour in range(72)])
    assert result.times[30 - first] == "2026-05-02T06:00:00"
    assert result.times[-1] == ("2026-05-04T00:00:00" if first else "2026-05-03T23:00:00")


def test_each_meter_is_a_stream_and_the_days_total_is_none(load):
    rows = "".join(
        f"{meter},2026-05-0{day},1.5,2.5,3.5,4.5,12\n" for day in (1, 2) for meter in ("east", "west")
    )
    result = load("Meter,Date,00:00,06:00,12:00,18:00,Total\n" + rows)
    assert [value for name, value, *_ in result.readings if name == "west"] == [1.5, 2.5, 3.5, 4.5] * 2
    assert result.streams == ["east", "west"]


def test_a_sensor_in_each_row_and_a_date_in_each_column(load):
    result = load("sensor,2026-05-01,2026-05-02,2026-05-03,2026-05-04\na,1,2,3,4\nb,5,6,7,8\n")
    assert (result.streams, result.values) == (["a", "b"], [1, 5, 2, 6, 3, 7, 4, 8])
    assert result.times[-1] == "2026-05-04T00:00:00"


def test_numbered_channels_beside_a_time_of_day_stay_streams(load):
    assert len(load(days(map(str, range(24))).replace("-01,", "-01 08:00,")).streams) == 24


def test_hours_that_run_into_the_next_day_are_refused(load):
    with pytest.raises(UserError, match="do not run through one day"):
        load(days(f"{(hour + 6) % 24}:00" for hour in range(24)))
