"""The samplers' distributions, tails included. Seeds are fixed, so the tests repeat."""

import numpy as np
import pytest
from scipy import special, stats

from creditcycle import kernel
from creditcycle.families import ordered_logit

DRAWS = 400_000
LEVELS = np.array([5e-5, 1e-3, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1 - 5e-5])


def draws(name, signal, shape=(), size=1.0, rating=0, dof=0.0, count=DRAWS, seed=1):
    shape = np.array(shape, float)
    return kernel.native().density_draws(name, signal, shape, size, rating, dof, count, seed)


def assert_follows(sample, distribution):
    """A chi-squared test on bins that reach far into both tails."""
    edges = np.unique(distribution.ppf(LEVELS))
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(sample)
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert not observed[expected == 0].any()
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 1e-4


def test_normal(instruction_set):
    assert_follows(draws("gaussian", 1.5, [4.0])[0], stats.norm(1.5, 2))


@pytest.mark.parametrize("dof", [1.2, 5.0, 60.0])
def test_student_t(instruction_set, dof):
    assert_follows(draws("gaussian", 0.0, [1.0], dof=dof)[0], stats.t(dof))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (1144, 3e-5),
        (311, 0.023),
        (90, 0.5),
        (5000, 0.0095),
        (5000, 0.0097),
        (40, 0.97),
        (1e9, 0.2),
    ],
)
def test_binomial(instruction_set, n, p):
    assert_follows(draws("binomial", special.logit(p), size=n)[0], stats.binom(int(n), p))


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (1144, 1e-7), (311, 0.023), (60, 0.49), (5000, 0.0095), (3e9, 1e-8)]
)
def test_single_precision_moves_no_chance_of_a_count_by_a_hundred_thousandth(instruction_set, n, p):
    """Each count is the quantile of its uniform. Near the top, only the uniform's digits err."""
    uniform, count = kernel.native().successive_binomial_draws(n, p, DRAWS)
    at_most = stats.binom.cdf(np.arange(-1, count.max() + 1), int(n), p)
    below, above = at_most[count.astype(int)], at_most[count.astype(int) + 1]
    miss = np.maximum(below - uniform, uniform - above)
    assert miss.max() < 1e-5
    assert miss[uniform > 1 - 2**-12].max() <= 2**-24


@pytest.mark.parametrize(("n", "p"), [(40, 0.97), (5000, 0.0097), (1e9, 0.2)])
def test_counts_beyond_single_precision_are_binomial(instruction_set, n, p):
    count = kernel.native().successive_binomial_draws(n, p, DRAWS // 4)[1]
    assert_follows(count, stats.binom(int(n), p))


def test_binomial_counts_rise_with_the_signal(instruction_set):
    calm, stressed = (draws("binomial", signal, size=300, count=5000)[0] for signal in (-4.0, -3.9))
    assert (stressed >= calm).all()
    assert stressed.mean() > calm.mean()


@pytest.mark.parametrize(
    ("signal", "precision"), [(0.226, 2.572), (-1.4, 7.0), (-2.0, 0.8), (1.0, 500.0), (1.0, 900.0)]
)
def test_beta(instruction_set, signal, precision):
    mean = special.expit(signal)
    lgd, _, log_odds, _ = draws("beta", signal, [precision])
    assert_follows(lgd, stats.beta(precision * mean, precision * (1 - mean)))
    np.testing.assert_allclose(special.expit(log_odds), lgd, rtol=4e-7, atol=1e-34)


@pytest.mark.parametrize(("signal", "precision"), [(0.226, 2.572), (3.0, 0.5), (-0.5, 500.0)])
def test_single_precision_moves_no_mean_by_a_thousandth_of_a_deviation(signal, precision):
    """Sixteen million LGDs put four standard errors there."""
    a, b, n = precision * special.expit(signal), precision * special.expit(-signal), 400
    total, _, log_odds, _ = draws("beta", signal, [precision], size=n, count=40_000)
    variances = np.array([stats.beta(a, b).var(), special.polygamma(1, [a, b]).sum()])
    means = np.array([a / (a + b), special.digamma(a) - special.digamma(b)])
    scores = (np.array([total, log_odds]).T / n - means) / np.sqrt(variances)
    assert np.abs(scores.mean(axis=0)).max() < 1e-3
    assert n * scores.var(axis=0) == pytest.approx([1, 1], abs=4 * np.sqrt(2 / 40_000))


def test_an_lgd_moves_smoothly_with_its_signal(instruction_set):
    """Paths with and without a shock share their draws, and only so does that lessen the error."""
    below, above = (draws("beta", signal, [2.5], count=5000)[0] for signal in (-0.01, 0.01))
    assert np.mean((above > below) & (above < below + 0.01)) > 0.98


def test_sums_of_very_many_lgds_keep_their_moments(instruction_set):
    a, b, n, count = 1.2, 2.8, 5000, 4000
    total, _, log_odds, _ = draws("beta", np.log(a / b), [a + b], size=n, count=count)
    variances = n * np.array([stats.beta(a, b).var(), special.polygamma(1, [a, b]).sum()])
    means = n * np.array([a / (a + b), special.digamma(a) - special.digamma(b)])
    scores = (np.array([total, log_odds]).T - means) / np.sqrt(variances)
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(count)
    assert np.abs(scores.var(axis=0) - 1).max() < 4 * np.sqrt(2 / count)
    assert np.corrcoef(scores.T)[0, 1] == pytest.approx(
        n / (a + b) / np.sqrt(variances.prod()), abs=0.005
    )


def test_transitions_are_multinomial(instruction_set):
    cutoffs, firms = np.array([-5.2, 4.6, 7.1, 7.5]), 265
    defaults, *counts = draws("ordered_logit", 1.0, cutoffs, size=firms, rating=1)
    probabilities = ordered_logit.probabilities(np.array(1.0), cutoffs)
    assert (np.sum(counts, axis=0) == firms).all()
    assert (defaults == counts[-1]).all()
    for count, p in zip(counts, probabilities, strict=True):
        assert_follows(count, stats.binom(firms, p))
    assert_follows(counts[2] + counts[4], stats.binom(firms, probabilities[[2, 4]].sum()))


def test_paths_and_seeds_are_independent(instruction_set):
    first, second = (draws("gaussian", 0.0, [1.0], seed=seed)[0] for seed in (1, 2))
    pairs = [
        (first[1:], first[:-1]),
        (first[8:], first[:-8]),
        (first, second),
        (first[1:], second[:-1]),
    ]
    assert all(abs(np.corrcoef(*pair)[0, 1]) < 4 / np.sqrt(DRAWS) for pair in pairs)
