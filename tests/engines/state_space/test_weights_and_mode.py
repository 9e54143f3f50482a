"""The tests of the importance weights' variance, and the factors' mode."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

import creditcycle as cc
from creditcycle.engines.state_space.weight_tests import variance_tests
from tests import simulated
from tests.risk.models import one_factor


def p_values(shape, samples):
    """Beyond any threshold, the logarithms of Pareto weights are exponential."""
    ratios = np.random.default_rng(0).exponential(shape, (samples, 200))
    return np.array([[test.p_value for test in variance_tests(each)] for each in ratios])


def test_the_tests_have_their_size_and_their_power():
    assert np.mean(p_values(0.5, 200) < 0.1, axis=0) == pytest.approx([0.1] * 4, abs=0.045)
    assert (p_values(1.2, 5) < 0.01).all()
    assert (p_values(0.1, 5) > 0.9).all()


@pytest.mark.parametrize("shape", [0.05, 0.9])
def test_the_estimate_and_the_ratio_are_scipys(shape):
    ratios = np.random.default_rng(1).exponential(shape, 100)
    excess, found = np.expm1(ratios), variance_tests(ratios)[-1]
    free, held = (stats.genpareto.fit(excess, floc=0, **fixed) for fixed in ({}, {"f0": 0.5}))
    gain = stats.genpareto.nnlf(held, excess) - stats.genpareto.nnlf(free, excess)
    assert found.shape == pytest.approx(free[0], abs=1e-3)
    assert found.statistic == pytest.approx(2 * gain * (shape > 0.5), abs=1e-3)


def test_a_good_samplers_weights_have_a_variance():
    found = cc.importance_weights(one_factor("state_space", 0.5, 0.5), draws=10_000)
    assert (found.rows[["from", "to"]] == ["1980", "2019"]).all(axis=None)
    assert (found.rows["p_value"] > 0.5).all() and not found.warnings
    tail = found.details["tail"]
    assert tail["log_weight"].is_monotonic_increasing and len(tail) == 50
    assert found.rows["shape"][0] == pytest.approx(tail["log_weight"].mean())
    with pytest.raises(cc.InputError, match="not simulated"):
        cc.importance_weights(one_factor("score_driven"))


def test_the_mode_maximises_the_joint_density():
    table = simulated.tables("defaults", periods=12)["defaults"].query(
        "sector == 'banks' and age == 1"
    )
    fixed = {"defaults[intercept]": -4.0, "defaults[frailty1]": 1.0, "phi[frailty1]": 0.6}
    spec = {"engine": "state_space", "factors": {"frailty": 1}, "fixed": fixed}
    spec["defaults"] = {"terms": ["intercept", "frailty"]}
    model = cc.fit(cc.read_panel({"defaults": table}, {"frequency": "monthly"}), spec)
    prior = stats.multivariate_normal(cov=0.6 ** np.abs(np.subtract.outer(range(12), range(12))))
    best = optimize.minimize(
        lambda f: -prior.logpdf(f) - stats.binom.logpmf(table["defaults"], 120, expit(f - 4)).sum(),
        np.zeros(12),
    )
    mode, mean = (model.factors(kind).rows["value"] for kind in ("mode", "smoothed"))
    np.testing.assert_allclose(mode, best.x, atol=1e-5)
    assert (mode > mean + 0.01).all()
    signal = cc.signal_sources(model, estimate="mode").rows["signal"]
    np.testing.assert_allclose(signal, best.x - 4, atol=1e-5)
