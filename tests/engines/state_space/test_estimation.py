"""Estimates, their standard errors, and what a fit says about itself."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit, logsumexp

from creditcycle import Model, fit, read_panel
from creditcycle.model import fitted_of
from tests.engines.state_space import models
from tests.engines.state_space.models import (
    ONE_FACTOR,
    SPECS,
    default_panel,
    default_rows,
    quadrature,
)
from tests.simulated import OPTIONS, panel, tables

INTEGRATED = {"estimation": {"coefficients": "integrated"}}


def codes(model):
    return [notice.code for notice in model.warnings]


def table(model):
    return model.parameters.set_index("name")


def curvature(height, point, step=1e-3):
    """The gradient and minus the Hessian, by differences."""
    steps = step * np.eye(len(point))
    gradient = np.array([height(point + a) - height(point - a) for a in steps]) / (2 * step)
    corners = [
        [
            sum(i * j * height(point + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    return gradient, -np.array(corners) / (4 * step**2)


def test_estimates_and_errors_are_those_of_the_exact_likelihood_where_laplace_is_poor():
    data = default_panel(default_rows(150, 3, -2.0, 1.5, 0.7))
    model = fit(data, ONE_FACTOR)
    fitted, laplace = (
        fitted_of(model),
        fit(data, ONE_FACTOR | {"estimation": {"method": "laplace"}}),
    )
    gradient, information = curvature(
        lambda values: quadrature(fitted.sample, values, 101).log_likelihood, fitted.values
    )
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert np.abs(np.linalg.solve(information, gradient) / errors).max() < 0.03
    assert np.abs((fitted_of(laplace).values - fitted.values) / errors).max() > 0.2
    assert model.parameters["std_error"].to_numpy() == pytest.approx(errors, rel=0.03)


@pytest.mark.parametrize("name", SPECS)
def test_every_block_and_order_converges(name):
    model = fit(panel(), {"engine": "state_space", **SPECS[name], "estimation": {"draws": 512}})
    assert model.fit.converged
    assert model.fit.starts_agreed > 1
    design = fitted_of(model).design
    assert all(
        v >= 0
        for p, v in zip(design.parameters, fitted_of(model).values, strict=True)
        if p.lower == 0
    )
    again = Model.from_dict(model.to_dict(), model.panel)
    assert again.factors().rows.equals(model.factors().rows)


def test_a_static_model_is_the_same_under_both_engines():
    spec = {"factors": {}, "defaults": {"terms": ["sector", "lag(jobs, 1)"]}}
    ours, theirs = (fit(panel(), spec | {"engine": e}) for e in ("state_space", "score_driven"))
    assert ours.fit.log_likelihood == pytest.approx(theirs.fit.log_likelihood, abs=1e-6)
    for name in ("estimate", "std_error"):
        assert np.allclose(ours.parameters[name], theirs.parameters[name], 1e-3, 1e-4, True)
    assert ours.factors().rows.empty
    assert fitted_of(ours).future(3).paths(0, 0, 10).drivers.shape == (3, 1, 10)
    assert fitted_of(ours).process.predictive_draws().shape[:2] == (97, 0)


def test_the_anchor_is_positive_even_when_every_other_loading_is_negative():
    rows = [
        default_rows(80, 2000, -4, loading, 0.8).assign(rating=rating)
        for rating, loading in (("A", -0.15), ("B", 0.6), ("C", 0.6))
    ]
    terms = {"terms": ["rating", "frailty1:rating"], "anchors": ["A"]}
    model = fit(default_panel(pd.concat(rows)), ONE_FACTOR | {"defaults": terms})
    loadings = table(model).filter(like="frailty1:rating", axis=0)["estimate"]
    assert loadings.to_numpy() == pytest.approx([0.15, -0.6, -0.6], rel=0.35)
    assert not model.warnings


def test_importing_the_estimates_gives_the_same_likelihood():
    model = fit(panel("defaults"), ONE_FACTOR)
    again = fit(model.panel, ONE_FACTOR | {"fixed": table(model)["estimate"].to_dict()})
    assert again.fit.log_likelihood == pytest.approx(model.fit.log_likelihood, abs=1e-9)


def test_a_factor_that_the_data_do_not_need_is_named():
    rows = default_rows(40, 1000, -4, 0, 0).assign(defaults=18)
    model = fit(default_panel(rows), ONE_FACTOR)
    assert "idle_factor" in codes(model)
    assert model.fit.converged
    assert table(model)["estimate"]["defaults[intercept]"] == pytest.approx(logit(0.018), abs=1e-3)
    assert model.factors().rows["std_error"].to_numpy() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("coefficients", ["plain", "integrated"])
def test_a_cell_without_defaults_gets_a_finite_estimate_and_a_warning(coefficients):
    rows = tables("defaults")["defaults"]
    rows.loc[rows["sector"] == "shops", "defaults"] = 0
    spec = ONE_FACTOR | {"estimation": {"coefficients": coefficients, "draws": 1024}}
    model = fit(read_panel({"defaults": rows}, OPTIONS), spec)
    assert model.fit.converged
    assert "no_defaults" in codes(model)
    assert -10 < table(model)["estimate"]["defaults[sector=shops]"] < -6


@pytest.mark.parametrize(("second", "years"), [(-0.81, 2.0), (0.02, None)])
def test_the_cycle_length_of_an_ar2(second, years):
    first = 1.8 * np.cos(2 * np.pi / 24) if years else 0.5
    fixed = {"phi[frailty1]": first, "phi2[frailty1]": second}
    model = models.imported(panel("defaults"), {"factors": {"frailty": 1}, "fixed": fixed})
    assert model.fit.cycle_years == {"frailty1": years and pytest.approx(years)}


@pytest.mark.parametrize("fixed", [{"phi[frailty1]": 1.5}, {"phi2[frailty1]": 0.6}])
def test_an_ar2_with_one_lag_fixed_stays_stationary(fixed):
    model = fit(panel("defaults"), ONE_FACTOR | {"ar": 2, "fixed": fixed})
    first, second = table(model)["estimate"][["phi[frailty1]", "phi2[frailty1]"]]
    assert model.fit.converged
    assert abs(first) + second < 1


def test_integrating_gaussian_coefficients_is_restricted_maximum_likelihood():
    spec = ONE_FACTOR | INTEGRATED | {"edf": {"terms": ["firm", "time", "frailty1"]}}
    model = fit(panel("edf", periods=36), spec)
    fitted = fitted_of(model)
    block, design = fitted.sample.block("edf"), fitted.design
    own = design.having("offset")
    others = np.setdiff1d(np.flatnonzero(design.free), own)
    x, y = block.offsets[:, own].toarray(), block.data[:, 0]
    distance = np.abs(np.subtract.outer(*[block.rows["period"].to_numpy()] * 2))

    def restricted(point):
        phi, loading, *variances = point
        inverse = np.linalg.inv(
            loading**2 * phi**distance + np.diag(np.array(variances)[block.group])
        )
        best = np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        logs = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(x.T @ inverse @ x)[1]
        squares = (y - x @ best) @ inverse @ (y - x @ best)
        return (logs - squares - (len(y) - len(own)) * np.log(2 * np.pi)) / 2, best

    point = fitted.values[others]
    height, best = restricted(point)
    gradient, information = curvature(lambda at: restricted(at)[0], point, 1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert model.fit.log_likelihood == pytest.approx(height, abs=1e-5)
    assert fitted.values[own] == pytest.approx(best, abs=1e-3)
    assert np.abs(gradient * errors).max() < 3e-3
    assert model.parameters["std_error"].to_numpy()[others] == pytest.approx(errors, rel=0.02)
    assert "coefficients_integrated" in codes(model)


def test_integrating_an_intercept_matches_quadrature_over_it():
    data = default_panel(default_rows(30, 500, -4.0, 0.6, 0.5))
    model, plain = fit(data, ONE_FACTOR | INTEGRATED), fit(data, ONE_FACTOR)
    sample, (phi, intercept, loading) = fitted_of(model).sample, fitted_of(model).values

    def integrated(point):
        grid = intercept + np.linspace(-2, 2, 21)
        heights = [quadrature(sample, np.array([point[0], b, point[1]]), 101)[0] for b in grid]
        return logsumexp(heights) + np.log(0.2)

    gradient, information = curvature(integrated, np.array([phi, loading]))
    assert model.fit.log_likelihood == pytest.approx(integrated([phi, loading]), abs=0.01)
    assert np.abs(np.linalg.solve(information, gradient)).max() < 0.003
    assert loading > fitted_of(plain).values[2]


def test_a_fit_reports_progress_and_can_be_cancelled():
    shares = []

    def progress(share):
        shares.append(share)
        if len(shares) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(panel("defaults"), ONE_FACTOR, progress=progress)
    assert shares == sorted(shares)


@pytest.mark.parametrize("periods", [1, 2, 3])
def test_the_shortest_samples_are_exact_too(periods):
    rows = default_rows(periods, 500, -4.0, 0.6, 0.5)
    model = models.at_truth(rows, -4.0, 0.6, 0.5)
    exact = quadrature(fitted_of(model).sample, fitted_of(model).values)
    assert model.fit.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.005)
    assert fitted_of(model).future(1).paths(0, 0, 1024).drivers.mean() == pytest.approx(
        exact.moments("predicted")[0][-1], abs=0.12
    )
    free = fit(default_panel(rows), ONE_FACTOR | {"ar": 2})
    assert np.isfinite(free.fit.log_likelihood)
    assert free.warnings


@pytest.mark.parametrize(("defaults", "warned"), [(3, True), (30, False)])
def test_factors_that_rest_on_a_few_defaults_are_warned_of(defaults, warned):
    rows = default_rows(60, 100, -30, 0, 0)
    rows.loc[20, "defaults"] = defaults
    assert ("few_defaults" in codes(models.at_truth(rows, -9, 2, 0.97, method="laplace"))) == warned
