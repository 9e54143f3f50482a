"""The kernel's incomplete beta function, against exact sums and against SciPy's."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
from scipy.special import betainc

from creditcycle import kernel
from creditcycle.families.family import binomial_tail, incomplete_beta

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize("chance", [1e-6, 0.03, 0.5, 0.999])
def test_binomial_tails_are_exact_sums_however_small(chance):
    p, trials = Fraction(chance), 45
    chances = [comb(trials, k) * p**k * (1 - p) ** (trials - k) for k in range(trials + 1)]
    exact = [float(sum(chances[k + 1 :])) for k in range(trials)]
    found = binomial_tail(np.arange(trials), trials, np.array(chance))
    np.testing.assert_allclose(found, exact, rtol=1e-12)


@pytest.mark.parametrize(("digits", "tolerance"), [(2, 1e-10), (6, 1e-10), (12, 1e-8)])
def test_it_agrees_with_scipy_from_the_mean_to_the_far_tails(digits, tolerance):
    """With shapes of 10¹², rounding x alone moves the answer by about 10⁻⁹."""
    rng = np.random.default_rng(digits)
    a, b = 10 ** rng.uniform(0, digits, 5001), 10 ** rng.uniform(-2, digits + 2, 5001)
    mean = a / (a + b)
    x = mean + np.sqrt(mean * (1 - mean) / (a + b + 1)) * rng.normal(0, 5, len(a))
    x = np.where((x > 0) & (x < 1), x, rng.random(len(a)) ** 8)
    assert np.isnan(kernel.native().incomplete_beta(a, b, x)).mean() < 0.15
    np.testing.assert_allclose(incomplete_beta(a, b, x), betainc(a, b, x), tolerance, 1e-250)


def test_bounds_and_missing_values_leave_their_neighbours_alone():
    x = np.array([[0.0, 0.2, 1.0, np.nan, 1e-320], [-1.0, 2.0, 0.2, 0.9, 1 - 1e-16]])
    found = incomplete_beta(3.0, 7.5, x)
    np.testing.assert_allclose(found, betainc(3.0, 7.5, x), rtol=1e-13)
    assert found[0, 1] == found[1, 2] == incomplete_beta(3.0, 7.5, 0.2)
    assert incomplete_beta(12.0, 1e-11, 0.95) == betainc(12.0, 1e-11, 0.95)
    assert incomplete_beta(1.0, 1.0, np.empty((0, 2))).shape == (0, 2)
