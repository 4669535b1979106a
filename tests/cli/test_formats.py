import csv
import io
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcclust.files.formats import write_csv, write_json
from hpcclust.results import Results
from hpcclust.rows.tables import write_table


def written(writer, *rows):
    out = io.StringIO()
    writer(Results(rows), out)
    return out.getvalue()


def csv_rows(*rows):
    return list(csv.DictReader(io.StringIO(written(write_csv, *rows), newline="")))


def test_json_is_strict():
    field = np.array([[1.0, math.nan], [-math.inf, 0.5]])
    row = {"L": math.inf, "Nc": np.int32(4), "gap": math.nan, "mu": None, "field": field}
    assert json.loads(written(write_json, row), parse_constant=pytest.fail) == [
        {"L": "inf", "Nc": 4, "gap": None, "mu": None, "field": [[1.0, None], ["-inf", 0.5]]}
    ]
    assert json.loads(written(write_json)) == []


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_every_digit_and_their_sign(value):
    row = {"a": value, "b": np.float64(value), "c": np.array([value])}
    assert json.loads(written(write_json, row)) == [{"a": value, "b": value, "c": [value]}]
    (cells,) = csv_rows(row)
    assert [float(cells["a"]), float(cells["b"]), *json.loads(cells["c"])] == [value] * 3


@pytest.mark.parametrize(
    "text", ["1/2", "-1/2", "3-4", "1:2", "=1+1", "+A1", "@SUM(1)", " =1", "\t1", "-0.5x0"]
)
def test_text_that_a_spreadsheet_would_change_is_marked_as_text(text):
    assert csv_rows({text: text}) == [{f"'{text}": f"'{text}"}]


@pytest.mark.parametrize("text", ["8x8", "inf", "0", "slepc", '[{"V": 1, "beta": "1/2"}]'])
def test_other_text_is_left_alone(text):
    assert csv_rows({"a": text, "b": None}) == [{"a": text, "b": ""}]


def test_a_return_in_text_starts_no_row():
    assert csv_rows({"a": "x\r=1+1", "b": 1}) == [{"a": "x\n=1+1", "b": "1"}]


def test_a_table_puts_shared_settings_in_its_heading_and_keeps_results_in_columns():
    shared = {"L": 48, "given": "filling", "filling": 1.0, "mu": -1e-17, "backend": "slepc"}
    rows = [
        shared | {"U": 0.1, "energy": -4 / math.pi, "gap": None, "density": np.ones((4, 2))},
        shared | {"U": 8.0, "energy": -0.25, "gap": 2.0, "density": np.arange(3.0)},
    ]
    assert written(write_table, *rows).splitlines() == [
        "L = 48, filling = 1, backend = slepc",
        "",
        "          mu    U         energy           gap        density",
        "0.0000000000  0.1  -1.2732395447             -  [4x2: 1 to 1]",
        "0.0000000000    8  -0.2500000000  2.0000000000    [3: 0 to 2]",
    ]


def test_a_table_hides_no_difference_between_settings_and_no_small_result():
    rows = [{"U": 1.0, "energy": -1.5e-9}, {"U": 1 + 1e-13, "energy": -2.5e-9}]
    assert written(write_table, *rows).split() == [
        *("U", "energy"),
        *("1", "-1.500000000e-09"),
        *("1.0000000000001", "-2.500000000e-09"),
    ]


@pytest.mark.parametrize("t", [1e-25, 1e-14, 1e15])
def test_a_table_shows_ten_digits_in_any_unit(t):
    rows = [
        {"t": unit, "energy": -unit / 3, "compressibility": 2 / (3 * unit)} for unit in (t, 1.0)
    ]
    for table in (rows[:1], rows):
        words = written(write_table, *table).split()
        assert sum("3.333333333e" in word or "6.666666667e" in word for word in words) == 2 * len(
            table
        )
