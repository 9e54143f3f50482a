"""Scenarios: the response, how far they lie from the sample, and when they are refused."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from creditcycle import InputError, check_scenario, fit, forecast, read_panel
from tests import simulated
from tests.cases import case_folder, case_model
from tests.notices import codes
from tests.risk import models
from tests.risk.models import ENGINES, covariates_only, scenario


def test_a_whole_scenario_leaves_a_covariate_model_nothing_to_simulate():
    model = models.covariates_only("intercept", "jobs")
    intercept, slope, mean, scale = model.parameters["estimate"]
    result = forecast(model, scenario=scenario(jobs=9.0, output=1.0), paths=100)
    exact = 1 - expit(-intercept - slope * (9 - mean) / scale) ** 12
    np.testing.assert_allclose(result.rows["pd"], exact, rtol=1e-6)

    found, jobs = result.details["scenario"], model.panel.table("macro")["jobs"]
    z = (jobs - jobs.mean()) / jobs.std()
    row = found["series"].iloc[0]
    assert row["extreme_z"] == pytest.approx((9 - jobs.mean()) / jobs.std())
    assert (row["periods_outside"], row["sample_highest"]) == (12, jobs.max())
    assert found["distance"] / found["sample_distance"] == pytest.approx(
        row["extreme_z"] / z.abs().max()
    )
    assert found["response"]["pd"] == pytest.approx(exact, rel=1e-6)
    assert codes(result) == {"scenario_outside_sample", "scenario_series_unused", "no_lgd"}


def test_ordinary_values_in_an_unheard_of_combination_are_outside_the_sample():
    model = models.covariates_only("intercept", "jobs", "output")
    usual, odd = (check_scenario(model, scenario(jobs=3.5, output=x)) for x in (1.0, 3.3))
    assert not odd.details["scenario"]["series"]["periods_outside"].any()
    assert "scenario_outside_sample" in codes(odd) - codes(usual)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_partial_scenario_acts_through_the_macro_factor(engine):
    spec = {"engine": engine, "factors": {"macro": 1}, "macro": {"anchors": ["jobs"]}}
    changed = {
        "defaults[macro1]": 0.8,
        "macro[macro1:series=jobs]": 1.0,
        "macro.variance[jobs]": 0.2,
    }
    model = simulated.plausible_model(simulated.panel("macro", "defaults"), spec, **changed)
    good, none, bad = (
        forecast(model, scenario=rows, paths=1000)
        for rows in (scenario(jobs=-1.0), None, scenario(jobs=5.0))
    )
    assert (good.rows["pd"] < none.rows["pd"]).all() and (none.rows["pd"] < bad.rows["pd"]).all()
    assert "scenario_weak_response" not in codes(bad)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_scenario_that_cannot_reach_the_pds_is_refused(engine):
    unreached = models.sectors(engine, "sector", "frailty1", lgd=("intercept", "macro1"))
    for model in (unreached, models.covariates_only("intercept")):
        with pytest.raises(InputError, match="cannot respond"):
            forecast(model, scenario=scenario(jobs=5.0))


def test_a_scenario_has_the_next_period_and_the_panels_units_and_is_never_a_path(tmp_path):
    model = models.covariates_only("intercept", "jobs")
    with pytest.raises(InputError, match="must begin in 2008-01"):
        forecast(model, scenario=scenario(jobs=5.0)[1:])
    with pytest.raises(InputError, match="Check its unit"):
        forecast(model, scenario=scenario(jobs=5e6))
    file = tmp_path / "scenario.csv"
    pd.DataFrame(scenario(jobs=5.0)).to_csv(file, index=False)
    with pytest.raises(InputError, match="list of rows"):
        forecast(model, scenario=str(file))
    assert forecast(model, scenario=file).rows.equals(
        forecast(model, scenario=scenario(jobs=5)).rows
    )


def test_a_scenario_in_raw_levels_is_transformed_once():
    tables = simulated.tables("macro", "defaults")
    levels = tables["macro"][["period"]].assign(jobs=1000 + tables["macro"]["jobs"].cumsum())
    options = simulated.OPTIONS | {"macro": {"transform": "diff"}}
    data = read_panel({**tables, "macro": levels}, options)
    model = fit(data, {"defaults": {"terms": ["intercept", "jobs"]}})
    raw = [row | {"jobs": levels["jobs"].iloc[-1] + 4 * k} for k, row in enumerate(scenario(), 1)]
    tidy = check_scenario(model, raw).rows
    np.testing.assert_allclose(tidy["jobs"], 4)
    ways = [
        {"scenario": raw},
        {"scenario": tidy},
        {"scenario": data.read_scenario(raw)},
        {"scenario": tidy.to_dict("records"), "scenario_options": {"transformed": True}},
    ]
    pds = [forecast(model, way, paths=100).rows["pd"][0] for way in ways]
    assert pds == pytest.approx([pds[0]] * 4)


def test_the_bank_model_without_lags_is_warned_of():
    folder = case_folder("us_banks")
    macro = pd.read_csv(folder / "macro.csv")
    model = case_model("us_banks", "spec").update({"macro": macro[macro["period"] > "2019-Q1"]})
    severe, baseline = (
        forecast(model, horizons=[12], scenario=folder / f"scenario_{name}.csv", paths=1000)
        for name in ("severely_adverse", "baseline")
    )
    assert {"scenario_weak_response", "scenario_outside_sample"} <= codes(severe)
    assert codes(baseline) == {"stale_credit_data", "scores_overdispersed"}


@pytest.mark.parametrize(("away", "is_lost"), [(0.1, False), (3.0, True)])
def test_a_skipped_first_period_that_is_part_of_the_stress_is_a_caution(away, is_lost):
    model = covariates_only("intercept", "lag(jobs, 1)")
    jobs = model.panel.table("macro")["jobs"]
    today = {"period": "2007-12", "jobs": jobs.iloc[-1] + away * jobs.std()}
    found = check_scenario(model, [today, *scenario(3, jobs=3.0)])
    assert ("scenario_start_lost" in codes(found)) is is_lost
