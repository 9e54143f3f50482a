from functools import cache

import numpy as np
import pandas as pd
import pytest

from creditcycle import InputError, fit
from creditcycle.engines.score_driven import filter
from tests import simulated
from tests.cases import case_folder, case_json, case_panel
from tests.engines.score_driven.specs import AWKWARD

each_spec = pytest.mark.parametrize("name", AWKWARD)


@cache
def prepared(name):
    panel, spec = AWKWARD[name]
    sample = simulated.sample_of(panel(), spec)
    return sample, filter.Dynamics.of(sample.design), simulated.plausible_values(sample)


def test_migration_case_at_fixed_parameters(instruction_set):
    model = fit(case_panel("migration"), case_json("migration", "spec_fixed"))
    expected = case_json("migration", "expected")["spec_fixed"]["log_likelihood"]
    assert model.fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    factors = model.factors().rows.pivot(index="period", columns="factor", values="value")
    expected = pd.read_csv(case_folder("migration") / "expected_factors.csv", index_col="period")
    assert list(factors.index) == list(expected.index)
    np.testing.assert_allclose(factors[expected.columns], expected, rtol=0, atol=1e-8)


@each_spec
def test_kernel_matches_twin(instruction_set, name):
    for ours, twin in zip(
        filter.run(*prepared(name)), filter.run_twin(*prepared(name)), strict=True
    ):
        np.testing.assert_allclose(ours, twin, rtol=1e-8, atol=1e-8)


@each_spec
def test_gradient_matches_finite_differences(instruction_set, name):
    sample, dynamics, values = prepared(name)
    free = np.flatnonzero(sample.design.free)
    steps = 1e-6 * np.eye(len(values))[free]
    up, down = (filter.differentiate(sample, dynamics, values + side * steps) for side in (1, -1))
    expected = (up.log_likelihoods - down.log_likelihoods).sum(axis=1) / 2e-6
    # One point takes the scalar path, and several take the lanes.
    for points in (values[None], np.tile(values, (3, 1))):
        answer = filter.differentiate(sample, dynamics, points)
        np.testing.assert_allclose(answer.gradients[-1, free], expected, rtol=2e-6, atol=2e-5)
        np.testing.assert_allclose(
            answer.log_likelihoods[-1], filter.run(*prepared(name))[0], rtol=1e-9
        )


def test_a_bad_point_does_not_spoil_its_neighbours(instruction_set):
    sample, dynamics, values = prepared("every block")
    points = np.tile(values, (4, 1))
    points[1, sample.design.having("variance")] = -1.0
    points[2, dynamics.reaction] = 1e200
    totals = filter.differentiate(sample, dynamics, points, stability=True).log_likelihoods.sum(1)
    assert not np.isfinite(totals[1:3]).any()
    np.testing.assert_allclose(totals[[0, 3]], filter.run(sample, dynamics, values)[0].sum())


def test_threads_change_nothing(monkeypatch):
    sample, dynamics, values = prepared("every block")
    points = values * np.linspace(0.99, 1.01, 21)[:, None]
    answers = []
    for threads in "13":
        monkeypatch.setenv("CREDITCYCLE_THREADS", threads)
        answers.append(filter.differentiate(sample, dynamics, points, stability=True))
    assert all(map(np.array_equal, *answers))


def one_series(fixed):
    spec = {"factors": {"macro": 1}, "macro": {"series": ["jobs"]}}
    return fit(simulated.panel("macro"), spec | {"fixed": {"macro.variance[jobs]": 0.25} | fixed})


@pytest.mark.parametrize("a", [0.1, 0.7, 0.96])
def test_lyapunov_exponent_of_a_linear_filter(instruction_set, a):
    """With one Gaussian series, ∂f'/∂f is B − A/σ in every period."""
    model = one_series({"A[macro1]": a, "B[macro1]": 0.9})
    assert model.fit.lyapunov_exponent == pytest.approx(np.log(abs(0.9 - a / 0.5)))
    codes = [warning.code for warning in model.warnings]
    assert ("filter_not_invertible" in codes) == (a == 0.96)


def test_lyapunov_exponent_with_second_lags(instruction_set):
    model = one_series({"A[macro1]": 0.1, "A2[macro1]": 0.05, "B[macro1]": 0.6, "B2[macro1]": 0.3})
    largest = np.abs(np.roots([1, -(0.6 - 0.1 / 0.5), -(0.3 - 0.05 / 0.5)])).max()
    assert model.fit.lyapunov_exponent == pytest.approx(np.log(largest), abs=0.01)


def test_a_filter_that_overflows_is_refused():
    with pytest.raises(InputError, match="overflows"):
        one_series({"A[macro1]": 1e6, "B[macro1]": 0.9})
