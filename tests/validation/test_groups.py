"""Backtest groups that pool levels."""

import pandas as pd
import pytest

import creditcycle as cc

ROWS = pd.DataFrame(
    {"period": year, "rating": rating, "sector": sector, "exposures": 100 * k + 50 * j}
    | {"defaults": (year * k + j) % 7 + k}
    for year in range(2000, 2010)
    for k, rating in enumerate("ABC", 1)
    for j, sector in enumerate("xy")
)
SPEC = {"factors": {}, "defaults": {"terms": ["rating:sector"]}}


def forecasts(rows, **options):
    panel = cc.read_panel({"defaults": rows}, {"frequency": "annual", "ratings": list("ABC")})
    result = cc.backtest(
        panel, specs={"static": SPEC}, origins={"from": "2007"}, horizon=1, paths=200, **options
    )
    return result.details["forecasts"]


def test_a_subset_scores_as_a_panel_of_its_cells_alone():
    found = forecasts(ROWS, subsets={"SpG": {"rating": ["B", "C"]}})
    ours = found[found["by"].str.startswith("SpG")]
    alone = forecasts(ROWS.query("rating != 'A'")).query("by != 'rating'")
    assert set(zip(ours["by"], ours["group"], strict=True)) == {
        ("SpG", "SpG"),
        ("SpG:sector", "SpG:x"),
        ("SpG:sector", "SpG:y"),
    }
    for column in ("forecast", "realised"):
        assert list(ours[column]) == pytest.approx(list(alone[column]), rel=1e-4)


@pytest.mark.parametrize(
    ("subsets", "cause"),
    [
        ({"SpG": {"rating": ["Z"]}}, "Z, which rating never is"),
        ({"SpG": {"region": ["EU"]}}, "names region"),
        ({"sector": {"rating": ["B"]}}, "cannot be called sector"),
    ],
)
def test_an_unclear_subset_is_refused(subsets, cause):
    with pytest.raises(cc.InputError, match=cause):
        forecasts(ROWS, subsets=subsets)
