"""Bands of age, and firms' advance through them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from creditcycle import fit, forecast, read_panel
from creditcycle.spec.age_bands import band_starts
from tests.cases import case_panel
from tests.notices import codes


@pytest.mark.parametrize(
    ("levels", "starts"),
    [
        (["over12", "0-3", "6-12", "4-5"], [0, 4, 6, 13]),
        (["0-3", "3-6", "6+", "unknown"], [0, 3, 6]),
        (["<1", "1 to 5 years", "> 5"], [0, 1, 5]),
        (["young", "old"], []),
        (["0-12m", "13-24m"], []),
    ],
)
def test_where_bands_begin(levels, starts):
    assert list(band_starts(levels).values()) == starts


def test_a_new_firm_advances_through_the_bands():
    spec = {"factors": {}, "blocks": ["defaults"], "defaults": {"terms": ["age", "rating"]}}
    model = fit(case_panel("frailty"), spec)
    values = model.parameters.set_index("name")["estimate"]
    quarters = {"0-3": 16, "4-5": 8, "6-12": 16}
    odds = [values.get(f"defaults[age={band}]", 0) for band in quarters]
    pds = expit(np.array(odds) + values.get("defaults[rating=B]", 0))
    asked = {"where": {"rating": "B", "age": "0-3", "industry": "fin"}, "horizons": [40]}

    result = forecast(model, paths=100, **asked)
    assert result.rows["pd"][0] == pytest.approx(1 - np.prod((1 - pds) ** [*quarters.values()]))
    assert "age_bands_advanced" in codes(result)
    held = forecast(fit(model.panel, spec | {"ageing": {}}), paths=100, **asked)
    assert held.rows["pd"][0] == pytest.approx(1 - (1 - pds[0]) ** 40)
    assert "age_bands_fixed" in codes(held)


def test_a_firm_stays_behind_where_the_next_band_had_nobody_like_it():
    cells = [("a", "0-1", 10), ("a", "1+", 30), ("b", "0-1", 50)]
    rows = [(year, *cell, 1000) for year in range(2000, 2005) for cell in cells]
    table = pd.DataFrame(rows, columns=["period", "sector", "age", "defaults", "exposures"])
    spec = {"factors": {}, "defaults": {"terms": ["sector:age"]}}
    pds = forecast(fit(read_panel({"defaults": table}), spec), horizons=[2], paths=100).rows["pd"]
    assert pds.tolist() == pytest.approx([1 - 0.99 * 0.97, 1 - 0.97**2, 1 - 0.95**2], rel=1e-4)
