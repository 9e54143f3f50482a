"""The draws are the very paths behind the forecast, and their PDs follow from their factors."""

from functools import cache

import numpy as np
import pytest
from scipy.special import expit

import creditcycle as cc
from creditcycle.model import fitted_of
from tests import simulated
from tests.cases import case_model
from tests.risk.models import ENGINES, one_factor, scenario, sectors


@cache
def pool():
    """Its members have different numbers of factors, and estimates to draw."""
    latent = {"engine": "state_space", "fixed": {"phi[frailty1]": 0.5, "defaults[frailty1]": 0.5}}
    held = {
        "defaults[intercept]": -4,
        "defaults[frailty1]": 1,
        "A[frailty1]": 0.1,
        "B[frailty1]": 0.5,
    }
    members = [
        {"name": "driven", "weight": 1, "spec": {"engine": "score_driven", "fixed": held}},
        {"name": "latent", "weight": 3, "spec": latent},
        {
            "name": "static",
            "weight": 1,
            "spec": {"engine": "state_space", "factors": {"frailty": 0}},
        },
    ]
    common = {"factors": {"frailty": 1}, "blocks": ["defaults"], "estimation": {"starts": 1}}
    return cc.fit(one_factor("score_driven").panel, {**common, "pool": members})


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (lambda: case_model("migration", "spec_fixed"), {"where": {"rating": ["BB", "CCC"]}}),
        (lambda: sectors("score_driven"), {"scenario": scenario(6, output=-1.5)}),
        (lambda: sectors("state_space"), {"scenario": scenario(6, output=-1.5)}),
        (pool, {"parameters": "uncertain"}),
        (pool, {"parameters": "estimated", "start": {"period": "2001"}}),
    ],
)
def test_their_means_and_quantiles_are_the_forecasts(model, options):
    asked = {"horizons": [1, 7], "paths": 1500, "seed": 5, **options}
    found, forecast = cc.draws(model(), **asked), cc.forecast(model(), **asked)
    pds, rates = (found.rows[n].to_numpy().reshape(1500, -1) for n in ("pd", "expected_loss_rate"))
    expected = forecast.rows
    assert pds.mean(axis=0) == pytest.approx(expected["pd"], rel=1e-12)
    assert rates.mean(axis=0) == pytest.approx(expected["expected_loss_rate"], 1e-12, nan_ok=True)
    quantiles = np.quantile(pds, [0.05, 0.5, 0.95], axis=0, method="median_unbiased").T
    assert quantiles == pytest.approx(expected[["pd_lower", "pd_median", "pd_upper"]], rel=1e-12)
    keys = [name for name in expected if name.startswith(("horizon", "period", "cell"))]
    assert found.rows[keys][-len(expected) :].reset_index(drop=True).equals(expected[keys])
    assert found.warnings == forecast.warnings
    assert ("scenario" in found.details) == ("scenario" in options)


@pytest.mark.parametrize("engine", ENGINES)
def test_pds_and_lgds_follow_from_the_factor(engine):
    """On more paths than are held at once."""
    model, asked = one_factor(engine, persistence=0.6), {"horizons": [1, 2, 3], "paths": 17_000}
    rows = cc.draws(model, **asked).rows
    factor, pd, lgd = (rows[n].to_numpy().reshape(-1, 3) for n in ("factors.frailty1", "pd", "lgd"))
    assert pd == pytest.approx(1 - np.cumprod(1 - expit(-4 + 1.2 * factor), axis=1), rel=1e-5)
    assert lgd[:, 0] == pytest.approx(expit(-0.5 + 0.6 * factor[:, 0]), rel=1e-5)
    assert pd.mean(axis=0) == pytest.approx(cc.forecast(model, **asked).rows["pd"], rel=1e-12)


def test_a_pools_path_has_the_factors_and_the_parameters_of_its_member():
    rows = cc.draws(pool(), paths=2500, parameters="uncertain").rows
    assert {*rows.filter(like="factors.")} == {
        f"factors.{n}" for n in pool().factors().rows["factor"]
    }
    for name, weight, fitted in fitted_of(pool()).members:
        own = rows[rows["member"] == name]
        assert len(own) / len(rows) == pytest.approx(weight, abs=0.03)
        values, place = fitted.posterior.draws[own["parameter_draw"] - 1], fitted.design.index
        log_odds = values[:, place["defaults[intercept]"]]
        if column := {"static": None}.get(name, f"factors.{name}/frailty1"):
            log_odds = log_odds + values[:, place["defaults[frailty1]"]] * own[column].to_numpy()
            assert rows[column].count() == len(own)
        assert own["pd"].to_numpy() == pytest.approx(expit(log_odds), rel=1e-5)


def test_too_many_rows_are_refused_and_parts_share_their_paths():
    model = case_model("migration", "spec_fixed")
    with pytest.raises(cc.LimitError, match=r"= 1,440,000 rows.* at most 8,333 paths"):
        cc.draws(model, horizons=list(range(1, 37)))
    whole, part = (cc.draws(model, paths=100, where=w).rows for w in ({}, {"rating": "B"}))
    assert whole[whole["cell.rating"] == "B"].reset_index(drop=True).equals(part)


def test_variation_that_the_draws_leave_out_is_warned_of():
    spec = {"factors": {}, "defaults": {"family": "beta_binomial", "terms": ["intercept"]}}
    found = cc.draws(cc.fit(simulated.panel("defaults"), spec), paths=100)
    assert "shared_variation_left_out" in [each.code for each in found.warnings]
