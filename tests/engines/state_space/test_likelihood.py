"""The likelihoods and their gradients, against twins, differences, quadrature and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from creditcycle.engines.state_space import importance, laplace, weights
from creditcycle.engines.state_space.dynamics import lag_places
from creditcycle.engines.state_space.twin import importance as twin_importance
from creditcycle.engines.state_space.twin import laplace as twin_laplace
from creditcycle.engines.state_space.twin.sites import Sites
from creditcycle.model import fitted_of
from tests.engines.state_space import models
from tests.engines.state_space.models import SPECS, example, quadrature
from tests.simulated import panel


def nearby(values, count):
    return values * np.random.default_rng(0).uniform(0.97, 1.03, (count, len(values)))


def from_zero(approximate, sample, points):
    starts = np.zeros((len(points), len(sample.periods) * len(sample.design.factors)))
    return approximate(sample, lag_places(sample.design), points, starts)


def in_three_segments(sample, values):
    likelihood = importance.SimulatedLikelihood(sample, values, 42)
    thirds = np.arange(len(sample.periods), dtype="i4") * 3 // len(sample.periods)
    likelihood.density = replace(likelihood.density, segments=thirds)
    return likelihood


def differences(likelihood, values):
    steps = 1e-6 * np.eye(len(values))
    up, down = (likelihood(values + each, False).parts[:, 0] for each in (steps, -steps))
    return (up - down) / 2e-6


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("count", [1, 3])
def test_laplace_matches_its_twin(instruction_set, name, count):
    sample, values = example(name)
    points = nearby(values, count)
    ours, theirs = (from_zero(m.approximate, sample, points) for m in (laplace, twin_laplace))
    assert ours.log_likelihoods == pytest.approx(theirs.log_likelihoods, abs=1e-8)
    assert ours.modes == pytest.approx(theirs.modes, abs=1e-8)
    assert ours.gradients == pytest.approx(theirs.gradients, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", SPECS)
def test_importance_sampling_matches_its_twin(instruction_set, name, monkeypatch):
    sample, values = example(name)
    point = nearby(values, 1)
    ours = in_three_segments(sample, values)
    answer = ours(point, False)
    monkeypatch.setattr(importance, "simulate", twin_importance.simulate)
    monkeypatch.setattr(importance, "tilts", twin_importance.tilts)
    theirs = in_three_segments(sample, values)
    assert ours.density.tilts == pytest.approx(theirs.density.tilts, abs=1e-7)
    for own, other in zip(answer, theirs(point, False), strict=True):
        assert own == pytest.approx(other, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("name", SPECS)
def test_gradients_match_finite_differences(name):
    sample, values = example(name)
    point = nearby(values, 1)
    plain = importance.SimulatedLikelihood(sample, values, 16)
    for likelihood in (laplace.LaplaceLikelihood(sample), plain, in_three_segments(sample, values)):
        gradient = likelihood(point, False).gradient[0]
        assert gradient == pytest.approx(differences(likelihood, point[0]), rel=1e-5, abs=2e-5)


def test_the_mode_is_found_where_the_beta_bends_upwards():
    sample, values = example("losses alone")
    values, index = values.copy(), sample.design.index
    values[[index["lgd[intercept]"], index["lgd[lgd1]"], index["lgd.precision"]]] = 3.0, 2.0, 40.0
    starts = np.zeros((1, len(sample.periods)))
    sites = Sites(sample)
    at_start = sites.terms(values, np.zeros((len(sites.period), 1)))
    assert 4 * at_start.curvature.min() < -10  # so the Hessian there is indefinite
    found = laplace.approximate(sample, lag_places(sample.design), values[None], starts)
    exact = quadrature(sample, values, 561)
    simulated = importance.SimulatedLikelihood(sample, values, 8192).at(values)
    assert simulated.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.02)
    assert found.modes == pytest.approx(
        from_zero(twin_laplace.approximate, sample, values[None]).modes
    )


def test_gaussian_blocks_give_the_dense_gaussian_likelihood():
    spec = {"factors": {"macro": 2, "frailty": 1}, "ar": {"macro1": 2, "macro2": 0}}
    model = models.imported(panel("macro", "edf", periods=20), spec | {"estimation": {}})
    matrix, data, variances = models.gaussian_rows(fitted_of(model), 20)
    prior = models.stationary_covariance(fitted_of(model), 20)
    exact = multivariate_normal.logpdf(data, cov=matrix @ prior @ matrix.T + np.diag(variances))
    assert model.fit.log_likelihood == pytest.approx(exact, abs=1e-8)
    assert model.fit.log_likelihood_se is None


@pytest.mark.parametrize("name", ["one factor", "losses alone"])
def test_the_simulated_likelihood_is_that_of_quadrature(name):
    sample, values = example(name)
    found, quality = importance.SimulatedLikelihood(sample, values, 8192).at(values)
    assert abs(found - quadrature(sample, values).log_likelihood) < 4 * quality.log_likelihood_se
    assert quality.log_likelihood_se < 0.003


@pytest.mark.parametrize("periods", [140, 1400])
def test_long_and_sparse_panels_hold_up_and_the_error_is_honest(periods):
    truth = -7.9, 1.6, 0.97
    rows = models.default_rows(periods, 9000, *truth)
    runs = [models.at_truth(rows, *truth, seed=seed, draws=2048) for seed in range(12)]
    exact = quadrature(fitted_of(runs[0]).sample, fitted_of(runs[0]).values).log_likelihood
    errors = np.array([run.fit.log_likelihood - exact for run in runs])
    reported = np.mean([run.fit.log_likelihood_se for run in runs])
    assert abs(errors.mean()) < 3.5 * reported / np.sqrt(len(runs))
    assert 0.5 < errors.std(ddof=1) / reported < 1.7
    assert reported < 0.002 * np.sqrt(periods)
    assert min(run.fit.effective_sample_size for run in runs) > 300


def test_threads_change_nothing(monkeypatch):
    sample, values = example("every block")
    answers = []
    for threads in "13":
        monkeypatch.setenv("CREDITCYCLE_THREADS", threads)
        answers.append(importance.SimulatedLikelihood(sample, values, 200)(values[None], False))
    assert all(map(np.array_equal, *answers))


def test_the_bias_correction_removes_the_bias_of_the_logarithm():
    # Each weight has mean 1, so the log of their mean should average 0.
    samples = 0.8 * np.random.default_rng(0).standard_normal((6000, 1, 2, 8)) - 0.32
    plain = np.log(np.exp(samples).mean(axis=(1, 2, 3)))
    corrected = np.array([weights.log_mean(each)[0] for each in samples])
    assert plain.mean() < -0.02
    assert abs(corrected.mean()) < 0.01


@pytest.mark.parametrize(("index", "poor"), [(1.2, True), (6.0, False)])
def test_the_tail_index_is_that_of_pareto_weights(index, poor):
    log_weights = np.random.default_rng(1).exponential(1 / index, (1, 2, 4096))
    quality = weights.quality(log_weights)
    assert quality.tail_index == pytest.approx(index, rel=0.3)  # two standard errors
    assert any("tail index" in notice.message for notice in weights.complaints(quality)) == poor


def test_a_fit_warns_of_poor_weights():
    truth = -3.0, 8.0, 0.0  # single firms and a huge loading: each period cuts a Gaussian in half
    model = models.at_truth(models.default_rows(300, 1, *truth), *truth, draws=256)
    assert "poor_importance_weights" in [notice.code for notice in model.warnings]
