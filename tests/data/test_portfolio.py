"""Reading and storing portfolios, and what a model refuses or ignores in one."""

import gzip
import json

import pandas as pd
import pytest

from creditcycle import InputError, LimitError, Portfolio, Upload, read_portfolio, simulate_losses
from creditcycle.data.tapes import portfolio
from tests.cases import shared
from tests.notices import codes
from tests.risk.portfolio.books import migration_model, static_model

ROWS = [
    {"id": "01", "obligor": "a", "rating": "B", "ead": 10.5, "lgd": 0.25, "segment": "7"},
    {"id": "02", "obligor": "a", "rating": "B", "ead": 4.0, "maturity": 2.5},
    {"id": "03", "pd": 0.015, "ead": 2.0, "count": 30},
]


def problems(call, *arguments, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    return [(each.row, each.id, each.column) for each in caught.value.problems]


def test_every_format_gives_the_same_portfolio():
    frame, plain = pd.DataFrame(ROWS), read_portfolio(ROWS)
    assert (plain.obligors, plain.exposure) == (31, 74.5)
    european = frame.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",")
    for source in (
        frame,
        Upload("a.json", json.dumps(ROWS).encode()),
        Upload("a.csv.gz", gzip.compress(european.encode())),
        Upload("a.parquet", frame.to_parquet()),
    ):
        pd.testing.assert_frame_equal(read_portfolio(source).rows, plain.rows, check_like=True)


def test_a_portfolio_survives_storage():
    stored = read_portfolio([row | {"row": 5, "index": "x"} for row in ROWS])
    loaded = Portfolio.from_bytes(stored.to_bytes())
    pd.testing.assert_frame_equal(loaded.rows, stored.rows)
    assert (loaded.report, loaded.warnings) == (stored.report, stored.warnings)
    with pytest.raises(InputError, match="not a stored portfolio"):
        Portfolio.from_bytes(migration_model().panel.to_bytes())


def test_changing_its_rows_does_not_change_a_portfolio():
    held = read_portfolio(ROWS)
    rows = held.rows
    rows.loc[1, "ead"] = 0
    assert held.rows["ead"].iloc[0] == 10.5


def test_the_gcpm_file_reads_as_it_is():
    file = shared("data/GCPM_portfolio.pois.csv.gz")
    expected = pd.read_csv(file, sep=";", decimal=",")
    rows = read_portfolio(file).rows
    for name in ("ead", "pd", "lgd"):
        assert rows[name].to_numpy() == pytest.approx(expected[name.upper()].to_numpy())


@pytest.mark.parametrize(
    "change",
    [{"ead": -1}, {"ead": None}, {"maturity": 2031}, {"maturity": -1}, {"count": -2}, {"id": "01"}],
)
def test_a_bad_row_is_named_by_its_number_and_id(change):
    rows = [*ROWS[:2], ROWS[2] | change]
    assert problems(read_portfolio, rows) == [(3, rows[2]["id"], *change)]


@pytest.mark.parametrize("change", [{"ead": "much"}, {"count": 2.5}, {"pd": -0.1}, {"lgd": -0.2}])
def test_a_value_that_cannot_be_meant_is_refused(change):
    assert problems(read_portfolio, [*ROWS[:2], ROWS[2] | change]) == [(3, "03", *change)]


def test_rows_keep_their_numbers_in_the_file_when_others_are_filtered_out():
    file = Upload("a.csv", b"id,book,rating,ead\na,old,B,1\nb,new,B,1\nc,new,ZZ,1\n")
    held = read_portfolio(file, {"where": {"book": "new"}})
    assert problems(simulate_losses, migration_model(), held) == [(3, "c", "rating")]


def test_an_obligors_facilities_must_agree():
    assert problems(read_portfolio, [ROWS[0], ROWS[1] | {"count": 2}]) == [(2, "02", "count")]
    for change in ({"rating": "BB"}, {"pd": 0.05}):
        rows = [ROWS[0], ROWS[1] | change]
        assert problems(simulate_losses, migration_model(), rows) == [(2, "02", "obligor")]


def test_a_portfolio_needs_rows_and_exposures_within_the_limit(monkeypatch):
    with pytest.raises(InputError, match="no column ead"):
        read_portfolio([{"rating": "B", "amount": 1}])
    with pytest.raises(InputError):
        read_portfolio([])
    monkeypatch.setattr(portfolio, "MAX_ROWS", 2)
    with pytest.raises(LimitError):
        read_portfolio(ROWS)


def test_a_model_without_lgds_asks_for_them():
    rows = [{"id": "a", "ead": 1, "lgd": 0.5}, {"id": "b", "ead": 1}]
    with pytest.raises(InputError, match=r"row 2 \(id b\), lgd: the model has no LGD block"):
        simulate_losses(static_model(0.1), rows)


def test_columns_that_play_no_part_are_reported():
    def unused(model, row):
        warnings = simulate_losses(model, [row], paths=100).warnings
        return "".join(w.message.split(" play")[0] for w in warnings if w.code == "unused_columns")

    assert "branch" in unused(migration_model(), {"rating": "B", "ead": 1, "branch": 1})
    assert "rating" in unused(static_model(0.1), {"rating": "B", "ead": 1, "lgd": 1})
    assert "unused_columns" not in codes(simulate_losses(migration_model(), ROWS, paths=100))
