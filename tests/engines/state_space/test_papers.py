"""Each paper's model, as the manual shows it, and one round of each simulation study."""

import json

import numpy as np
import pytest

from benchmarks.state_space_studies import cohort_replication, frailty_replication, summary
from creditcycle import forecast
from tests.cases import case_json
from tests.docs.pages import blocks_of, run_page

PAGE = "docs/methods/state-space.md"


@pytest.fixture(scope="module")
def page():
    return run_page(PAGE)


def test_the_cohort_model_finds_what_was_simulated(page):
    """Against the path that was drawn, whose deviation in 40 years is far from 1."""
    model, cycle = page["cohort"], page["cycle"]
    lags = np.linalg.lstsq(np.column_stack([cycle[1:-1], cycle[:-2]]), cycle[2:])[0]
    table = model.parameters.set_index("name")
    truth = {
        "phi[frailty1]": lags[0],
        "phi2[frailty1]": lags[1],
        "defaults[frailty1:rating=SG]": 0.6 * cycle.std(),
        "defaults[frailty1:age]": -0.02 * cycle.std(),
        "defaults[spline(age, 1, 3, 7, 11, 15)=11:rating=SG]": -2.8 - 0.02 * 49,
        "defaults[spline(age, 1, 3, 7, 11, 15)=3:rating=IG]": -5.35,
    }
    found = table.loc[list(truth)]
    assert model.fit.converged
    assert np.all(np.abs(found["estimate"] - list(truth.values())) < 3 * found["std_error"])
    assert np.corrcoef(model.factors("smoothed").rows["value"], cycle)[0, 1] > 0.9


def test_the_frailty_model_converges_and_forecasts(page):
    model = page["frailty"]
    assert model.fit.converged
    assert model.parameters["name"].str.contains("contagion").sum() == 7
    rows, history = forecast(model, horizons=[4], paths=1024).rows, model.panel.table("defaults")
    usual = (
        4
        * history.groupby("rating")["defaults"].sum()
        / history.groupby("rating")["exposures"].sum()
    )
    assert 0.2 < rows.groupby("cell.rating")["pd"].mean()["B"] / usual["B"] < 5


def test_the_systemic_spec_is_the_one_that_the_cases_fit():
    (shown,) = (json.loads(block.text) for block in blocks_of(PAGE) if block.kind == "json spec")
    assert shown == case_json("systemic", "spec")


def test_the_studies_run():
    rng = np.random.default_rng(0)
    rows = [cohort_replication(rng, 80, 4, "integrated") for _ in range(2)]
    assert "converged 100.0%" in summary(rows)
    row = frailty_replication(rng)
    assert row["R² of the component"] > 0.9
    assert row["R² of the frailty"] > 0.5
