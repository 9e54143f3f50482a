"""The first factors and the scalings, against a scalar filter that is written out here."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import creditcycle as cc
from creditcycle.model import fitted_of

FIRMS, POWERS = 3000, {"inverse_root": -0.5, "inverse": -1, "identity": 0}
SPEC = {"factors": {"frailty": 1}, "first_factors": "estimated", "estimation": {"starts": 4}}
NAMES = ["defaults[intercept]", "A[frailty1]", "B[frailty1]", "first[frailty1]"]


def filtered(values, power, count):
    """The factors and the counts, where `count(t, pd)` gives a period's."""
    level, reaction, persistence, factor = values
    factors, counts = [], []
    for t in range(60):
        pd = expit(level + factor)
        factors.append(factor)
        counts.append(count(t, pd))
        score = (counts[-1] - FIRMS * pd) * (FIRMS * pd * (1 - pd)) ** power
        factor = reaction * score + persistence * factor
    return np.array(factors), np.array(counts)


@cache
def sample():
    """It begins in a crisis."""
    rng = np.random.default_rng(0)
    counts = filtered([-3.5, 0.1, 0.7, 1.5], -0.5, lambda _, pd: rng.binomial(FIRMS, pd))[1]
    table = pd.DataFrame({"period": range(1940, 2000), "exposures": FIRMS, "defaults": counts})
    return counts, cc.read_panel({"defaults": table}, {"frequency": "annual"})


@cache
def model_of(scaling):
    return cc.fit(sample()[1], SPEC | {"scaling": scaling})


@pytest.mark.parametrize("scaling", POWERS)
def test_the_estimates_maximise_the_written_out_likelihood(scaling):
    counts, model = sample()[0], model_of(scaling)
    found = model.parameters.set_index("name")["estimate"][NAMES].to_numpy()

    def loss(ratios):
        factors = filtered(found * ratios, POWERS[scaling], lambda t, _: counts[t])[0]
        return -stats.binom.logpmf(counts, FIRMS, expit(found[0] * ratios[0] + factors)).sum()

    assert model.fit.converged
    assert -loss(np.ones(4)) == pytest.approx(model.fit.log_likelihood, abs=1e-8)
    best = optimize.minimize(loss, np.full(4, 0.98), bounds=[(0.9, 1.1)] * 4)
    assert best.fun > -model.fit.log_likelihood - 1e-4
    assert found[[0, 3]] == pytest.approx([-3.5, 1.5], abs=0.15)


@pytest.mark.parametrize("scaling", POWERS)
def test_the_factors_variance_is_that_of_long_paths(scaling):
    fitted = fitted_of(model_of(scaling))
    paths = fitted.future(30).paths(0, 0, 4000)
    deviation = fitted.process.covariance()[0, 0] ** 0.5
    # The information is averaged along the sample, whose crisis the long run lacks.
    assert paths.drivers[-1, 0].std() == pytest.approx(deviation, rel=0.12)
    assert (paths.jolted == 30).all()


def test_an_estimated_first_factor_nests_zero_and_another_scaling_does_not():
    specs = {"zero": SPEC | {"first_factors": "zero"}, "estimated": SPEC}
    specs["inverse"] = SPEC | {"scaling": "inverse"}
    tests = cc.compare(sample()[1], specs=specs).details["tests"]
    assert len(tests) == 1
    assert {"zero", "estimated", 1} <= set(tests.iloc[0])


@pytest.mark.parametrize("option", [{"scaling": "inverse"}, {"first_factors": "estimated"}])
def test_the_state_space_engine_refuses_them(option):
    with pytest.raises(cc.InputError, match=f"no setting {next(iter(option))}"):
        cc.fit(sample()[1], {"engine": "state_space"} | option)


def test_a_sample_that_begins_in_a_crisis_keeps_its_long_run_pd():
    counts = {"BB": [12, 7, 3, 2, 3, 3, 3, 4, 5, 5], "B": [52, 32, 12, 10, 14, 12, 12, 16, 22, 24]}
    rows = [
        {"period": 2009 + t, "rating": rating, "exposures": firms, "defaults": count}
        for rating, firms in (("BB", 450), ("B", 400))
        for t, count in enumerate(counts[rating])
    ]
    panel = cc.read_panel({"defaults": pd.DataFrame(rows)}, {"frequency": "annual"})
    model = cc.fit(panel, {"factors": {"frailty": 1}, "first_factors": "estimated"})
    long_run = cc.asset_correlations(model).rows.set_index("cell.rating")["through_the_cycle_pd"]
    assert 0.05 < long_run["B"] < 0.06
    own = cc.scores(
        model, exposures=[{"rating": "B", "pd": 0.03, "ead": 1, "lgd": 1}], horizon=1
    ).rows
    assert own["pd"].item() == pytest.approx(0.03, abs=0.005)
