"""Excluded periods, seasons, signs and limited macro steps."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import creditcycle as cc
from creditcycle.design.covariates.observed import step_limited
from tests.engines.state_space.hierarchical.models import BASE, QUARTERS, panel, tables

EXCLUDED = {"exclude": [{"from": QUARTERS[10], "to": QUARTERS[12]}]}


@pytest.mark.parametrize(
    "spec",
    [
        {"factors": {"frailty": 1}, "defaults": {"terms": ["region", "lag(jobs, 1)", "frailty1"]}},
        {**BASE, "factor_terms": {"frailty1": {"drives": ["jobs"]}}, "macro": {"max_step": 2}},
    ],
)
def test_excluded_periods_teach_nothing_but_still_move_the_factors(spec):
    given = {name: tables(periods=30)[name] for name in ("defaults", "macro")}
    wild = {name: rows.copy() for name, rows in given.items()}
    for name, column in (("defaults", "defaults"), ("macro", "jobs")):
        wild[name].loc[wild[name]["period"].isin(QUARTERS[10:13]), column] *= 3
    calm, rough = (cc.fit(cc.read_panel(t), {**spec, "sample": EXCLUDED}) for t in (given, wild))
    assert calm.to_dict() == rough.to_dict()
    assert abs(rough.factors().rows["value"][12] - calm.factors().rows["value"][12]) > 0.05


def test_seasons_cancel_over_the_year_and_forecasts_follow_them():
    effects = np.array([0.3, -0.1, 0.2, -0.4])
    defaults = np.round(1e7 * expit(-5 + np.tile(effects, 3)[:10]))
    rows = pd.DataFrame({"period": QUARTERS[:10], "exposures": 10**7, "defaults": defaults})
    spec = {"factors": {}, "defaults": {"terms": ["intercept", "season"]}}
    model = cc.fit(cc.read_panel({"defaults": rows}), spec)
    assert model.parameters["estimate"].to_numpy() == pytest.approx([-5, *effects[:3]], abs=1e-4)
    expected = 1 - np.cumprod(expit(5 - effects[[2, 3, 0]]))
    assert cc.forecast(model, horizons=[1, 2, 3]).rows["pd"].to_numpy() == pytest.approx(
        expected, 1e-4
    )
    annual = cc.indicators(model).rows["annual_failure_rate"].to_numpy()
    assert annual == pytest.approx(1 - expit(5) ** 4, rel=1e-4)


@pytest.mark.parametrize("priors", ["flat", "weak"])
def test_a_sign_holds_against_the_data_and_a_fixed_value_against_the_sign(priors):
    data = panel("defaults", "macro", periods=30, response=1.0)
    spec = {
        "factors": {},
        "defaults": {"terms": ["region", "jobs"]},
        "estimation": {"priors": priors},
    }

    def slope(**more):
        return cc.fit(data, {**spec, **more}).parameters.set_index("name")["estimate"][
            "defaults[jobs]"
        ]

    assert slope(macro={"signs": {"jobs": 1}}) == pytest.approx(slope(), abs=0.01)
    assert -0.01 < slope(macro={"signs": {"jobs": -1}}) <= 0
    assert slope(macro={"signs": {"jobs": -1}}, fixed={"defaults[jobs]": 0.2}) == 0.2


def test_a_jump_is_followed_at_the_pace_allowed():
    values = np.array([[0, 0.5, 9, 4, np.nan, -7, -7.5]]).T
    expected = [0, 0.5, 2.5, 4, np.nan, -7, -7.5]
    assert step_limited(values, [2.0])[:, 0] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"engine": "score_driven", "defaults": {"deviations": {}}}, "need the state_space engine"),
        ({"defaults": {"deviations": {"by": ["sector"]}}}, "deviations.by names sector"),
        ({"factor_terms": {"cycle": {"drives": ["jobs"]}}}, "factor_terms names cycle"),
        ({"factor_terms": {"frailty1": {"drives": ["time"]}}}, "cannot move a factor"),
        ({"macro": {"signs": {"gdp": -1}}}, "macro.signs names gdp"),
        ({"sample": {"exclude": [{"from": "2003-Q1", "to": "2002-Q1"}]}}, "ends before it begins"),
        ({"volatility": 2, "factors": {"macro": 1}}, "cannot have a macro block"),
        ({"defaults": {"terms": ["frailty1:region"], "deviations": {"by": []}}}, "their loadings"),
    ],
)
def test_refusals(fields, cause):
    with pytest.raises(cc.InputError, match=cause):
        cc.fit(panel("defaults", "macro"), {**BASE, **fields})
