"""Data frames as JSON and as CSV."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from creditcycle_service import rendering
from creditcycle_service._json_kernel import by_row
from creditcycle_service.rendering import to_csv, to_json

pytestmark = pytest.mark.json_kernel


def test_cells_nest_and_what_does_not_exist_is_null():
    frame = pd.DataFrame(
        {
            "cell.rating": pd.Series(["B", None], dtype="str"),
            "pd": [0.1, np.nan],
            "cell.age": [1, 2],
            "gdp.us": [np.inf, -1.5],
            "count": pd.array([None, 3], dtype="Int64"),
            "warning": [True, False],
            "terms": [[1, 2], {"a": np.float64(3)}],
        }
    )
    first, second = json.loads(to_json({"rows": frame}))["rows"]
    assert list(first) == ["cell", "pd", "gdp.us", "count", "warning", "terms"]
    assert list(first.values()) == [{"rating": "B", "age": 1}, 0.1, None, None, True, [1, 2]]
    assert list(second.values()) == [{"rating": None, "age": 2}, None, -1.5, 3, False, {"a": 3}]
    assert to_json(frame[["cell.age"]]) == b'[{"cell":{"age":1}},{"cell":{"age":2}}]'
    assert to_json(frame.iloc[:0]) == b"[]"


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.tuples(st.text(',"\n \\é'), st.floats(allow_nan=False, allow_infinity=False))))
def test_any_text_and_number_comes_back_exactly(rows):
    frame = pd.DataFrame(rows, columns=['i"d', "value"])
    assert json.loads(to_json(frame)) == frame.to_dict("records")


def test_text_in_csv_cannot_become_a_formula_and_numbers_stay_numbers():
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", "BBB-", "a,b"]
    frame = pd.DataFrame({"=name": texts, "loss": -1.5})
    frame["mixed"] = pd.Series([-2, *texts[1:]], dtype=object)
    frame["level"] = pd.Categorical(texts)
    header, *rows = csv.reader(io.StringIO(to_csv(frame).decode()))
    assert header == ["'=name", "loss", "mixed", "level"]
    safe = [f"'{text}" for text in texts[:6]] + texts[6:]
    assert list(zip(*rows, strict=True)) == [
        tuple(safe),
        ("-1.5",) * 8,
        ("-2", *safe[1:]),
        tuple(safe),
    ]


def test_csv_is_what_pandas_writes(monkeypatch):
    monkeypatch.setattr(rendering, "_CSV_ROWS_AT_ONCE", 2)
    frame = pd.DataFrame(
        {
            'a "b", c': ['x"y', "two\nlines", None],
            "pd": [1 / 3, np.nan, -2.0],
            "count": pd.array([None, 3, 4], dtype="Int64"),
            "share": pd.array([None, 0.5, 4], dtype="Float64"),
            "given": [True, False, True],
            "id": pd.Series([7, "é,", None], dtype=object),
            "date": pd.to_datetime(["2020-01-31", None, "2021-02-28"]),
        }
    )
    for part in (frame, frame[:0], frame[["pd"]], frame[["id"]]):
        assert to_csv(part) == part.to_csv(index=False, lineterminator="\r\n").encode()
    numbers = [1e-300, -1.2345678901234567e-5, 1e22]
    assert list(map(float, to_csv(pd.DataFrame({"x": numbers})).split()[1:])) == numbers


def test_figures_that_many_rows_share_come_out_as_the_others_do():
    rng = np.random.default_rng(0)
    cell = rng.integers(0, 4, 3000)
    frame = pd.DataFrame(
        {
            "pd": np.array([0.1, 1e-9, np.nan, 0.0])[cell],
            "id": [f'"{k},' for k in range(3000)],
            "lgd": np.array([0.5, 0.5, 0.25, np.nan])[cell],
            "loss": rng.random(3000),
            "cell.age": cell * 0.5,
        }
    )
    in_parts = [row for k in (0, 1500) for row in json.loads(to_json(frame[k : k + 1500]))]
    assert json.loads(to_json(frame)) == in_parts


@pytest.mark.parametrize(
    ("array", "is_shared", "kinds"),
    [(b"[1]", False, [0, 0]), (b"[1,2]", True, [0, 2]), (b"[1]", True, [-1]), (b"1", False, [0])],
)
def test_columns_that_do_not_fit_the_rows_are_refused(array, is_shared, kinds):
    with pytest.raises(ValueError, match=r"wrong length|negative"):
        by_row([(b'{"a":', array, is_shared)], b"}", np.array(kinds))
