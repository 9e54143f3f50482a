"""A model of simulated EDFs alone gives PDs at the EDFs' level."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import creditcycle as cc

LEVELS, NOISES = {"a": -5.0, "b": -3.5, "c": -1.0}, {"a": 0.8, "b": 0.2, "c": 1.2}


@cache
def table(years=400, loading=0.0):
    """Each firm's errors are the normal's quantiles, so that their sample has no luck in it."""
    rng, factor = np.random.default_rng(4), np.zeros(years)
    for t in range(1, years):
        factor[t] = 0.7 * factor[t - 1] + 0.7 * rng.standard_normal()
    errors = stats.norm.ppf((np.arange(years) + 0.5) / years)
    edfs = {
        firm: expit(level + loading * factor + NOISES[firm] * rng.permutation(errors))
        for firm, level in LEVELS.items()
    }
    return pd.DataFrame(edfs).assign(period=1800 + np.arange(years))


def test_pds_are_the_mean_edfs_in_every_answer():
    model, means = (
        cc.fit(cc.read_panel({"edf": table()}), {"factors": {}}),
        table()[[*LEVELS]].mean(),
    )
    forecast = cc.forecast(model).rows
    assert forecast["cell.firm"].tolist() == [*LEVELS]
    np.testing.assert_allclose(forecast["pd"], means, rtol=0.01)
    loans = [{"firm": firm, "ead": 1, "lgd": 1} for firm in LEVELS]
    np.testing.assert_allclose(cc.scores(model, exposures=loans).rows["pd"], forecast["pd"])
    losses = cc.simulate_losses(model, loans, paths=20_000).rows.iloc[0]
    assert losses["mean"] == pytest.approx(forecast["pd"].sum(), abs=4 * losses["mean_se"])
    latest = cc.indicators(model).rows.iloc[-1]
    assert (latest["exposures"], latest["failure_rate"]) == pytest.approx(
        (3, forecast["pd"].mean())
    )


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_failure_rates_follow_the_edfs_through_the_cycle(engine):
    rows = table(200, 0.6)
    model = cc.fit(cc.read_panel({"edf": rows}), {"engine": engine, "factors": {"frailty": 1}})
    for firm in LEVELS:
        rates = cc.indicators(model, where={"firm": firm}).rows["failure_rate"]
        assert rates.mean() == pytest.approx(rows[firm].mean(), rel=0.1)
    assert 0 < cc.joint_failure(model).details["integrated"]["probability"][0] < 1


def test_the_preset_takes_edfs():
    rows = table(60, 0.3)
    pds = cc.forecast(cc.import_model(cc.export_model(cc.fit(cc.read_panel({"edf": rows})))))
    assert (pds.rows["pd"] / rows[[*LEVELS]].mean().to_numpy()).between(0.6, 1.6).all()
