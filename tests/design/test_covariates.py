import numpy as np
import pytest

from creditcycle import fit, read_panel
from creditcycle.design.covariates.autoregression import fit_autoregression
from creditcycle.design.covariates.observed import Variable, held
from creditcycle.design.covariates.pca import fit_components
from tests import simulated

SERIES = tuple(f"x{k}" for k in range(30))


@pytest.fixture(scope="module")
def factor_panel():
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((200, 2))
    return factors, factors @ rng.normal(size=(2, 30)) + 0.3 * rng.standard_normal((200, 30))


def test_components_of_a_balanced_panel_are_the_eigenvectors(factor_panel):
    values = factor_panel[1]
    components = fit_components(values, SERIES, 2)
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(values.T))
    np.testing.assert_allclose(components.shares, eigenvalues[:-3:-1] / 30)
    np.testing.assert_allclose(np.abs(components.loadings), np.abs(vectors[:, :-3:-1]), atol=1e-10)
    np.testing.assert_allclose(np.cov(components.project(values).T), np.eye(2), atol=1e-10)


def test_em_recovers_the_factors_of_an_unbalanced_panel(factor_panel):
    factors, values = factor_panel[0], factor_panel[1].copy()
    values[:120, :15] = values[-3:, 20:] = np.nan
    found = fit_components(values, SERIES, 2).project(values)
    residuals = np.linalg.lstsq(np.column_stack([found, np.ones(200)]), factors)[1]
    assert (residuals / 200 < 0.02).all()


def test_a_whole_row_reads_the_components_without_noise(factor_panel):
    components = fit_components(factor_panel[1], SERIES, 2)
    matrix, reading, noise = components.measurement(factor_panel[1][7])
    np.testing.assert_allclose(
        np.linalg.solve(matrix, reading), components.project(factor_panel[1])[7]
    )
    np.testing.assert_allclose(noise, 0, atol=1e-12)


def test_a_slow_series_stands_only_until_it_is_due():
    values, nan = np.full((16, 1), np.nan), np.nan
    values[[0, 3, 6, 12], 0] = [1, 2, 3, 4]
    np.testing.assert_array_equal(
        held(values, 12)[3:, 0], [2, 2, 2, 3, 3, 3, nan, nan, nan, 4, 4, 4, nan]
    )


def test_contagion_is_the_standardised_residual_of_trailing_rates():
    spec = {"factors": {}, "defaults": {"terms": ["intercept", "contagion(sector)"]}}
    sample = simulated.sample_of(simulated.panel("defaults"), spec)
    counts = simulated.tables("defaults")["defaults"].pivot_table(
        "defaults", "period", "sector", "sum"
    )
    trailing = counts.rolling(12).sum().shift().dropna()
    own, total = trailing["shops"] / (12 * 360), trailing.sum(axis=1) / (36 * 360)
    residuals = own - np.polyval(np.polyfit(total, own, 1), total)
    found = sample.setting.covariates.at(
        Variable("contagion", "sector", "shops"), np.array(sample.periods)
    )
    np.testing.assert_allclose(found, [0] * 12 + list(residuals / residuals.std()), atol=1e-9)


def test_autoregression_recovers_its_coefficients():
    rng, slopes = np.random.default_rng(1), np.array([[0.7, 0.1], [-0.2, 0.5]])
    factors, covariates = rng.standard_normal((4000, 1)), np.zeros((4000, 2))
    for t in range(1, 4000):
        noise = 0.3 * rng.standard_normal(2)
        covariates[t] = [1, 0] + slopes @ covariates[t - 1] + [0.5, 0] * factors[t - 1] + noise
    found = fit_autoregression(covariates, factors)
    for ours, true in zip(
        found.parts(), ([1, 0], [[0.5], [0]], [slopes, np.zeros((2, 2))]), strict=True
    ):
        np.testing.assert_allclose(ours, true, atol=0.06)
    np.testing.assert_allclose(found.root, 0.3 * np.eye(2), atol=0.02)


def test_an_explosive_or_short_autoregression_says_so():
    growth = 1.05 ** np.arange(80.0)[:, None] + np.random.default_rng(2).normal(0, 0.01, (80, 1))
    assert [w.code for w in fit_autoregression(growth, np.empty((80, 0))).warnings] == [
        "covariates_not_stationary"
    ]
    assert [w.code for w in fit_autoregression(growth[:6], np.empty((6, 0))).warnings] == [
        "covariates_own_lags"
    ]


def test_factors_that_explain_nothing_stay_out_of_the_autoregression():
    covariates, factors = np.random.default_rng(3).standard_normal((2, 150, 2))
    assert not fit_autoregression(covariates, factors).parts()[1].any()


def test_a_lone_level_has_no_contagion_rather_than_one_of_rounding_errors():
    rows = simulated.tables("defaults")["defaults"].query("sector == 'banks'")
    spec = {"factors": {}, "defaults": {"terms": ["intercept", "contagion(sector)"]}}
    design = simulated.sample_of(read_panel({"defaults": rows}, simulated.OPTIONS), spec).design
    assert list(design.index) == ["defaults[intercept]"]
    assert "contagion(sector)" in design.warnings[0].message


@pytest.mark.parametrize(
    ("term", "macro", "learnt"),
    [
        ("pc1", {"components": 1}, "the principal components, the covariates' autoregression."),
        ("contagion(sector)", {}, "decides the contagion regressions."),
        ("jobs", {"standardize": False}, "decides the covariates' autoregression."),
        ("jobs", {}, "decides the macro series' means and scales"),
        ("age", {}, None),
    ],
)
def test_an_imported_model_says_what_it_learnt_from_the_sample(term, macro, learnt):
    def said(fixed):
        spec = {"factors": {}, "macro": macro, "defaults": {"terms": ["intercept", term]}}
        model = fit(simulated.panel("macro", "defaults"), spec | {"fixed": fixed})
        return [w.message for w in model.warnings if w.code == "learnt_from_sample"]

    imported = said({"defaults[intercept]": -3, f"defaults[{term}]": 0.1})
    assert learnt in imported[0] if learnt else not imported
    assert not said({})
