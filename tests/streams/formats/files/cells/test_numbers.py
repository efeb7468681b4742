"""Cells as numbers."""

import pytest

from streams.errors import UserError


def column(*cells, separator=";"):
    return f"a{separator}b\n" + "".join(f'"{cell}"{separator}\n' for cell in cells)


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        *((cell, "missing") for cell in ("", " ", "NA", "n/a", "NaN", "null", "#N/A", "-")),
        *((cell, "not_finite") for cell in ("inf", "-Infinity", "1e999")),
        *(
            (cell, "not_a_number")
            for cell in ("Bad Input", "#DIV/0!", "<LOD", "1_0", "0x10", "10²", "1,2,3", "5 bar")
        ),
    ],
)
@pytest.mark.parametrize("block", [24, 4096])
def test_a_cell_that_is_no_finite_number_is_counted_and_its_row_is_read(load, cell, reason, block):
    result = load("a,b\n" + "10,1\n" * 10 + f'"{cell}",2\n9,3\n', block=block)
    assert result.values == [10, 1] * 10 + [2, 9, 3]
    [reject] = result.rejects
    assert (reject.record, reject.reason, reject.dead_letter) == (10, reason, reason != "missing")
    assert "data.csv line 12, column 'a'" in reject.detail


def test_many_missing_cells_share_one_reject(load):
    result = load("a,b\n1,1\n" + "1,\n" * 1000)
    assert (len(result.rejects), len(set(map(id, result.rejects)))) == (1000, 1)


def test_a_sensor_that_is_down_for_the_first_blocks_is_read_once_it_is_up(load):
    result = load("a,b\n" + "1,Bad Input\n" * 100 + "1,2.5\n", block=128)
    assert result.readings[-1] == ("b", 2.5, None, 100)
    assert "'b' holds numbers after all" in result.notes


@pytest.mark.parametrize(
    ("cells", "separator", "values"),
    [
        (["74.030", "74.002"], ",", [74.03, 74.002]),
        (["74.030", "74.002"], ";", [74.03, 74.002]),
        (["74,030", "74,002"], ";", [74.03, 74.002]),
        (["1,234", "0,5"], "\t", [1.234, 0.5]),
        (["1.234", "987"], ",", [1.234, 987]),
        (["1,234", "2,345.5"], ",", [1234, 2345.5]),
        (["1.234", "2.345,5"], ";", [1234, 2345.5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1,23,456.5"], ",", [123456.5]),
        (["0.5"] * 10 + ["4,1", "5.288"], ";", [0.5] * 10 + [4.1, 5.288]),
        (["\N{FULLWIDTH DIGIT ONE}.5"], ",", [1.5]),
    ],
)
def test_a_mark_before_three_digits_takes_its_meaning_from_the_file(load, cells, separator, values):
    assert load(column(*cells, separator=separator)).values == values


@pytest.mark.parametrize(
    ("cells", "separator"),
    [(["1,234", "2,345"], ","), (["1.234", "987"], ";"), (["1,234", "987"], ";"), (["5.288", "4,1"], ";")],
)
def test_where_the_file_cannot_tell_the_flag_is_asked_for(load, cells, separator):
    with pytest.raises(UserError, match=f"line 2, column 'a': '{cells[0]}' is ambiguous.*--decimal"):
        load(column(*cells, separator=separator))


def test_late_proof_that_points_set_off_thousands_stops_the_reading(load):
    content = column(*["1.234"] * 200, "2.345,5")
    with pytest.raises(UserError, match=r"line 2, column 'a': '1\.234' is ambiguous"):
        load(content, block=256)
    assert load(content, block=256, decimal=",").values == [1234] * 200 + [2345.5]


def test_a_stated_mark_rejects_the_other(load):
    result = load(column("1,234", "1.5", "1,5"), decimal=".")
    assert (result.values, result.reasons) == ([1234, 1.5], {"not_a_number": 1})


def test_ip_addresses_are_not_numbers_with_thousands_points(load):
    assert load("address,a\n192.168.100.200,1.234\n").readings == [("a", 1.234, None, 0)]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["40.5", ">100", "< 0.5", ">=7", "≤-2"], [40.5, 100, 0.5, 7, -2]),
        (["40,5", "<0,5"], [40.5, 0.5]),
        (["40.5", "3.25", "12", ">1,000"] + ["1.5"] * 9, [40.5, 3.25, 12, 1000] + [1.5] * 9),
        (["4 NTU", ">90 NTU", "5 NTU"], [4, 90, 5]),
    ],
)
def test_a_reading_beyond_a_range_is_read_at_its_bound(load, cells, values):
    result = load("a;b\n" + "".join(f"{cell};x\n" for cell in cells))
    assert (result.values, result.rejects) == (values, [])
    assert "is charted at its bound" in result.notes


@pytest.mark.parametrize("row", ["7,2{:02};3.5", '"7,2{:02}",3.5 °C', "7.2{:02};3,5"])
def test_another_columns_mark_does_not_make_thousands_of_three_decimals(load, row):
    header = "a;b\n" if ";" in row else "a,b\n"
    with pytest.raises(UserError, match=r"line 2, column 'a'.*--decimal"):
        load(header + "".join(row.format(number) + "\n" for number in range(20)))


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("cell", "value"),
    [("NA", None), (" 7.25 ", 7.25), ("7.", 7), ("(7.25)", -7.25), (">7.25", 7.25), ("1 234.5", 1234.5)],
)
def test_an_odd_cell_below_many_plain_ones_is_read_as_it_is_alone(load, mark, cell, value):
    result = load("a;b\n" + ("1.25;2\n" * 200 + f"{cell};2\n").replace(".", mark), block=200, columns=("a",))
    assert result.values == [1.25] * 200 + [value] * (value is not None)
