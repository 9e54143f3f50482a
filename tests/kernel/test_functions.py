import numpy as np
import pytest
from scipy import special

from creditcycle import kernel


def test_functions_are_accurate_over_their_range(instruction_set):
    x = np.concatenate([np.geomspace(1e-40, 1e12, 4000), np.linspace(0.01, 700, 4000)])
    exp, log, inverse_sqrt, *gammas = kernel.native().functions(x)
    small = x < 708
    np.testing.assert_allclose(exp[small], np.exp(x[small]), rtol=1e-15)
    np.testing.assert_allclose(log, np.log(x), rtol=1e-15, atol=1e-17)
    np.testing.assert_allclose(inverse_sqrt, x**-0.5, rtol=1e-15)
    expected = [special.gammaln(x), *(special.polygamma(n, x) for n in range(3))]
    # The first two cross zero, where only an absolute error makes sense.
    for ours, theirs, floor in zip(gammas, expected, (2e-14, 2e-15, 0, 0), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14, atol=floor)


def test_exp_stays_positive_and_finite(instruction_set):
    x = np.array([-1e300, -750.0, -700.0, -1e-9, 0.0, 750.0, np.inf])
    np.testing.assert_allclose(
        kernel.native().functions(x)[0], np.exp(np.clip(x, -708, 708)), rtol=1e-15
    )


def test_an_instruction_set_that_is_not_there_is_refused(monkeypatch):
    monkeypatch.setenv("CREDITCYCLE_INSTRUCTION_SET", "neon9")
    with pytest.raises(RuntimeError, match="neon9"):
        kernel.native()
