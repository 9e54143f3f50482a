"""The twins against SciPy and their own definitions, and the kernel against the twins."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from creditcycle import families, kernel
from creditcycle.families import student_t

LGDS = np.array([0.03, 0.4, 0.77])
CUTOFFS = np.array([-5.2, 4.6, 7.1, 7.5])
EXAMPLES = {
    "gaussian": (np.array([0.3]), np.array([1.1])),
    "binomial": (np.array([]), np.array([200.0, 7.0, np.log(special.comb(200, 7))])),
    "beta_binomial": (np.array([35.0]), np.array([200.0, 7.0, np.log(special.comb(200, 7))])),
    "rate": (np.array([80.0, 2.0]), np.array([5.0, 5 * 0.035])),
    "ordered_logit": (CUTOFFS, np.array([2.0, 250.0, 5.0, 0.0, 1.0])),
    "dirichlet_multinomial": (np.append(CUTOFFS, 35.0), np.array([2.0, 25.0, 5.0, 0.0, 1.0])),
    "beta": (np.array([2.6]), np.array([3, np.log(LGDS).sum(), np.log1p(-LGDS).sum()])),
    "inflated_beta": (
        np.array([2.6, 0.8, 0.3]),
        np.array([9, np.log(LGDS).sum(), np.log1p(-LGDS).sum(), 4, 2]),
    ),
}
each_density = pytest.mark.parametrize("name", families.BY_NAME)


def twin(name, signal, shape, data, observed=False):
    return np.array(families.BY_NAME[name].terms(np.array(signal), shape, data, observed))


def slope(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)


@each_density
def test_log_density_is_scipys(name):
    signal, mean = -0.7, special.expit(-0.7)
    moves = np.diff([0, *special.expit(CUTOFFS - signal), 1])
    counts = EXAMPLES["dirichlet_multinomial"][1]
    expected = {
        "gaussian": stats.norm.logpdf(1.1, signal, 0.3**0.5),
        "binomial": stats.binom.logpmf(7, 200, mean),
        "beta_binomial": stats.betabinom.logpmf(7, 200, 35 * mean, 35 * (1 - mean)),
        "rate": stats.binom.logpmf(7, 200, mean) + np.log(200),
        "ordered_logit": EXAMPLES["ordered_logit"][1] @ np.log(moves),
        # Transitions have no multinomial coefficient.
        "dirichlet_multinomial": stats.dirichlet_multinomial.logpmf(counts, 35 * moves, 33)
        - np.log(special.factorial(33) / special.factorial(counts).prod()),
        "beta": stats.beta.logpdf(LGDS, 2.6 * mean, 2.6 * (1 - mean)).sum(),
    }
    kinds = special.log_softmax([np.log(0.8) - signal, 0, np.log(0.3) + signal])
    expected["inflated_beta"] = expected["beta"] + kinds @ [4, 3, 2]
    assert twin(name, signal, *EXAMPLES[name])[0] == pytest.approx(expected[name], rel=1e-11)


@each_density
def test_score_and_observed_curvature_are_derivatives(name):
    _, score, curvature = twin(name, -0.7, *EXAMPLES[name], observed=True)
    slopes = slope(lambda signal: twin(name, signal, *EXAMPLES[name]), -0.7)
    assert (score, curvature) == pytest.approx((slopes[0], -slopes[1]), rel=1e-7)


def test_information_is_the_variance_of_the_score():
    one_firm = [twin("ordered_logit", 0.8, CUTOFFS, end) for end in np.eye(5)]
    assert sum(np.exp(log) * score**2 for log, score, _ in one_firm) == pytest.approx(
        one_firm[0][2]
    )

    def lgd(y):
        return twin("beta", 0.3, np.array([5.0]), np.array([1, np.log(y), np.log1p(-y)]))

    variance = integrate.quad(lambda y: np.exp(lgd(y)[0]) * lgd(y)[1] ** 2, 0, 1)[0]
    assert variance == pytest.approx(lgd(0.5)[2], rel=1e-7)


def test_student_t_is_scipys():
    variances, y = np.array([0.3, 1.2, 0.05]), np.array([0.4, -2.5, 0.9])

    def terms(signal):
        gaussian = families.BY_NAME["gaussian"].terms(signal, variances[:, None], y[:, None])
        return student_t.reweigh(gaussian, 6.5)

    expected = stats.multivariate_t(np.zeros(3), np.diag(variances), df=6.5).logpdf(y)
    assert terms(np.zeros(3)).log_density.sum() == pytest.approx(expected)
    first = slope(lambda x: terms(np.array([x, 0, 0])).log_density.sum(), 0.0)
    assert terms(np.zeros(3)).score[0] == pytest.approx(first)


@each_density
@pytest.mark.parametrize("observed", [False, True])
def test_kernel_matches_twin_at_absurd_signals_too(instruction_set, name, observed):
    for signal in (-1e4, -60.0, -7.0, -0.7, 0.0, 3.0, 60.0, 1e4):
        ours = kernel.native().density_terms(name, observed, signal, *EXAMPLES[name], np.zeros(3))
        expected = twin(name, signal, *EXAMPLES[name], observed)
        np.testing.assert_allclose(ours[:3], expected, rtol=1e-11, atol=1e-12)


@each_density
@pytest.mark.parametrize("observed", [False, True])
def test_reverse_matches_finite_differences(instruction_set, name, observed):
    (shape, data), bar = EXAMPLES[name], np.array([0.7, -1.3, 0.45])
    at = np.array([-0.7, *shape])

    def total(k, x):
        moved = np.where(np.arange(len(at)) == k, x, at)
        return bar @ twin(name, moved[0], moved[1:], data, observed)

    expected = [slope(lambda x, k=k: total(k, x), at[k]) for k in range(len(at))]
    ours = kernel.native().density_terms(name, observed, at[0], shape, data, bar)[3:]
    np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-8)
