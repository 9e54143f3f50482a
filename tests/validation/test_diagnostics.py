"""Diagnostics, against closed forms, and on data simulated from the model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from creditcycle import InputError, diagnostics, fit
from creditcycle.validation.diagnosis import answer
from tests.cases import case_model
from tests.notices import codes
from tests.validation.simulated import FIRST_YEAR, annual, ar1, cycle, default_rows, graded


@pytest.fixture(scope="module")
def migration():
    return diagnostics(case_model("migration", "spec_fixed"))


def years(count):
    return (FIRST_YEAR + np.arange(count)).astype(str)


def is_right(result):
    """No test of a true model stands out, given how many there are."""
    rows = result.rows
    p_values = rows[["pit_p_value", "pit_ljung_box_p_value"]].to_numpy()
    return p_values.min() > 0.01 / p_values.size and abs(rows["rms_error"].median() - 1) < 0.1


def test_the_migration_case_passes_under_its_own_parameters(migration):
    assert is_right(migration) and not migration.warnings
    assert set(migration.rows["variable"]) == {"value", "defaults", "downgrades", "upgrades", "lgd"}
    lags = migration.details["correlograms"].groupby("group")["lag"].unique()
    assert lags["gdp"].tolist() == list(range(3, 25, 3)) and len(lags["ip"]) == 24


def test_the_systemic_case_passes_under_its_own_parameters():
    result = diagnostics(case_model("systemic", "spec_fixed"), by=["region"])
    assert is_right(result) and set(result.rows["block"]) == {"macro", "defaults", "edf"}


def test_fitted_values_and_predictions_follow_from_the_parameters(migration):
    model, month = case_model("migration", "spec_fixed"), "period == '2009-01'"
    values = model.parameters.set_index("name")["estimate"]
    factors = model.factors().rows.query(month).set_index("factor")["value"]
    tables = {n: t.query(month) for n, t in migration.details.items() if "period" in t}
    counts = model.panel.table("transitions").query(f"{month} and `from` == 'BB'")
    counts = counts.set_index("to")["count"].reindex(["IG", "BB", "B", "CCC", "D"], fill_value=0)

    signal = sum(values[f"transitions[{name}:rating=BB]"] * f for name, f in factors.items())
    cutoffs = values[[f"transitions.cutoff[BB,{to}]" for to in counts.index[:-1]]]
    chances = np.diff(expit(cutoffs - signal), prepend=0, append=1)
    moves = tables["transitions"].query("`from` == 'BB'")
    assert moves["probability"].tolist() == pytest.approx(chances)
    assert moves["realised"].tolist() == pytest.approx((counts / 265).tolist())
    assert tables["pds"].query("group == 'BB'")["pd"].item() == pytest.approx(chances[-1])
    errors = tables["errors"].query("group == 'BB'").set_index("variable")
    for move, ends in {"upgrades": [0], "downgrades": [2, 3], "defaults": [4]}.items():
        law, seen, row = (
            stats.binom(265, chances[ends].sum()),
            counts.iloc[ends].sum(),
            errors.loc[move],
        )
        assert row["error"] == pytest.approx((seen - law.mean()) / law.std())
        assert law.cdf(seen - 1) <= row["pit"] <= law.cdf(seen)

    mean = expit(
        values["lgd[intercept]"] + sum(values[f"lgd[{n}]"] * f for n, f in factors.items())
    )
    law = stats.beta(mean * values["lgd.precision"], (1 - mean) * values["lgd.precision"])
    assert tables["lgds"][["mean", "q95"]].iloc[0].tolist() == pytest.approx([mean, law.ppf(0.95)])


def test_state_space_errors_are_the_kalman_filters_in_the_panels_units():
    rng = np.random.default_rng(0)
    series = 10 + 2 * (0.8 * ar1(rng, 60, 1, 0.9)[:, 0] + rng.normal(0, 0.6, 60))
    series[20:23] = np.nan
    fixed = {"phi[macro1]": 0.9, "macro[macro1:series=x]": 0.8, "macro.variance[x]": 0.36}
    fixed |= {"macro.mean[x]": 10, "macro.scale[x]": 2}
    panel = annual({"macro": pd.DataFrame({"period": years(60), "x": series})})
    model = fit(panel, {"engine": "state_space", "factors": {"macro": 1}, "fixed": fixed})
    mean, variance, expected = 0.0, 1.0, []
    for value in series:
        if not np.isnan(value):
            error, total = (value - 10) / 2 - 0.8 * mean, 0.64 * variance + 0.36
            expected.append((value, 10 + 1.6 * mean, 2 * np.sqrt(total)))
            mean, variance = mean + 0.8 * variance * error / total, 0.36 * variance / total
        mean, variance = 0.9 * mean, 0.81 * variance + 0.19
    errors = diagnostics(model).details["errors"]
    assert errors[["realised", "predicted", "std_dev"]].to_numpy() == pytest.approx(
        np.array(expected)
    )
    assert errors["pit"].tolist() == pytest.approx(stats.norm.cdf(errors["error"]), abs=2e-3)


def test_student_t_series_have_t_transforms():
    rng = np.random.default_rng(1)
    values = rng.standard_normal((390, 2)) * np.sqrt(3 / rng.chisquare(3, (390, 1)))
    panel = annual({"macro": pd.DataFrame(values, columns=["x", "y"]).assign(period=years(390))})
    macro = {"distribution": "student_t", "standardize": False}
    fixed = {"macro.variance[x]": 1, "macro.variance[y]": 1, "macro.dof": 3}
    model = fit(panel, {"factors": {}, "blocks": ["macro"], "macro": macro, "fixed": fixed})
    errors = diagnostics(model).details["errors"]
    assert errors["pit"].tolist() == pytest.approx(stats.t.cdf(values.T.ravel(), 3))
    assert errors["std_dev"].tolist() == pytest.approx([stats.t.std(3)] * 780)


def test_lgds_that_share_a_factor_have_uniform_transforms_and_a_wrong_shape_shows():
    rng = np.random.default_rng(2)
    means = np.repeat(expit(ar1(rng, 150, 1, 0.5)[:, 0]), 20)
    lgds = rng.beta(5 * means, 5 * (1 - means)).reshape(150, 20)
    rows = pd.DataFrame({"period": np.repeat(years(150), 20), "lgd": np.sort(lgds).ravel()})
    spec = {"engine": "state_space", "factors": {"lgd": 1}, "estimation": {"method": "laplace"}}
    fixed = {"phi[lgd1]": 0.5, "lgd[intercept]": 0, "lgd[lgd1]": 1}
    right, wrong = (
        diagnostics(
            fit(annual({"lgd": rows}), spec | {"fixed": fixed | {"lgd.precision": precision}})
        )
        for precision in (5, 8)
    )
    assert is_right(right) and right.details["pit_histograms"]["count"].sum() == 3000
    assert "pits_not_uniform" in codes(wrong)


def test_rare_defaults_in_unlike_cells_have_uniform_transforms():
    pds, firms = np.array([1e-4, 0.01, 0.3]), np.array([1000, 50, 5])
    defaults = np.random.default_rng(3).binomial(firms, pds, (390, 3))
    panel = annual(
        {"defaults": default_rows(defaults, np.tile(firms, 390), "ABC")}, ratings=list("ABC")
    )
    names = [f"defaults[rating={rating}]" for rating in "ABC"]
    fixed = dict(zip(names, np.log(pds / (1 - pds)), strict=True))
    model = fit(panel, {"factors": {}, "defaults": {"terms": ["rating"]}, "fixed": fixed})
    result, again, other = (diagnostics(model, seed=seed) for seed in (1, 1, 2))
    assert is_right(result) and result.rows.equals(again.rows)
    assert not result.rows["pit_distance"].equals(other.rows["pit_distance"])

    exact = np.ones(1)
    for n, p in zip(firms, pds, strict=True):
        exact = np.convolve(exact, stats.binom.pmf(np.arange(20), n, p))
    below, total = np.r_[0, exact.cumsum()], defaults.sum(axis=1)
    pits = result.details["errors"].query("by == 'all'")["pit"]
    assert np.all((below[total] - 0.005 <= pits) & (pits <= below[total + 1] + 0.005))


def test_a_model_without_the_cycle_is_caught():
    panel, _ = graded(4, 120, 1, "state_space")
    assert {"errors_autocorrelated", "pits_not_uniform"} <= codes(diagnostics(fit(panel, {})))


@pytest.mark.parametrize(
    ("ratings", "code"),
    [(["BB", "B"], None), (["B", "BB"], "pd_not_monotone")],
)
def test_pds_must_rise_down_the_scale(ratings, code):
    result = diagnostics(fit(annual({"defaults": cycle()["defaults"]}, ratings=ratings), {}))
    assert ({"pd_not_monotone"} & codes(result)) == ({code} - {None})


def test_pds_that_cross_in_some_periods_are_found():
    panel = annual({"defaults": cycle()["defaults"]}, ratings=["BB", "B"])
    terms = ["rating", "industry", "rating=BB:period=1999"]
    fixed = {"defaults[rating=BB:period=1999]": 3}
    model = fit(panel, {"factors": {}, "defaults": {"terms": terms}, "fixed": fixed})
    messages = [w.message for w in diagnostics(model).warnings if w.code == "pd_not_monotone"]
    assert "B is no riskier than BB in 1 of 40 periods (1999)" in messages[0]


def test_a_large_panel_gives_a_bounded_answer(monkeypatch):
    monkeypatch.setattr(answer, "MOST_ROWS", 500)
    firms = [f"firm{k:03}" for k in range(90)]
    rows = pd.DataFrame({"period": years(20)}).merge(pd.DataFrame({"firm": firms}), how="cross")
    rows["edf"] = expit(np.random.default_rng(5).normal(-4, 0.3, len(rows)))
    model = fit(annual({"edf": rows}), {"factors": {}})
    result = diagnostics(model)
    assert len(result.rows) == 61 and set(result.rows["periods"]) == {20}
    assert len(result.details["errors"]) == 8 * 61
    assert {"groups_left_out", "rows_left_out"} <= codes(result)
    chosen = diagnostics(model, group=["firm089"], to="1805")
    assert chosen.rows[["group", "periods"]].to_numpy().tolist() == [["all", 5], ["firm089", 5]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"by": ["sector"]}, "by names sector"),
        ({"group": ["AAA"]}, "group names AAA"),
        ({"from": "2030-01"}, "select none"),
        ({"lags": 0}, "lags"),
    ],
)
def test_bad_requests_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        diagnostics(case_model("migration", "spec_fixed"), options)
