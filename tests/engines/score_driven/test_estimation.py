import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from creditcycle import fit, forecast, indicators, read_panel
from creditcycle.estimation.transforms import Transform
from tests import simulated
from tests.cases import case_json, case_model, case_panel


def table_of(model):
    return model.parameters.set_index("name")


def warning(model, code):
    return " ".join(w.message for w in model.warnings if w.code == code)


def test_migration_reaches_the_best_maximum_from_a_cold_start():
    summary, expected = (
        case_model("migration", "spec").fit,
        case_json("migration", "expected")["spec"],
    )
    assert summary.converged
    assert summary.log_likelihood > expected["best_log_likelihood"] - 0.01
    assert summary.free_parameters == expected["free_parameters"]
    assert summary.starts_agreed > 1
    assert summary.aic == pytest.approx(2 * 77 - 2 * summary.log_likelihood)
    assert summary.bic == pytest.approx(
        77 * np.log(summary.observations) - 2 * summary.log_likelihood
    )


def test_migration_estimates_lie_near_the_truth_by_their_standard_errors():
    table = table_of(case_model("migration", "spec")).query("not fixed")
    truth = pd.Series(case_json("migration", "spec_fixed")["fixed"])[table.index]
    scores = (table["estimate"] - truth) / table["std_error"]
    assert 0.7 < scores.std() < 1.4
    # The model is right, so the sandwich tells the same story.
    assert 0.9 < (table["sandwich_std_error"] / table["std_error"]).median() < 1.1


def test_static_model_has_the_closed_form_estimates_and_errors():
    tables = simulated.tables("defaults")
    model = fit(
        read_panel(tables, simulated.OPTIONS), {"factors": {}, "defaults": {"terms": ["intercept"]}}
    )
    rows = tables["defaults"]
    p = rows["defaults"].sum() / rows["exposures"].sum()
    information = rows["exposures"].sum() * p * (1 - p)
    scores = (rows["defaults"] - rows["exposures"] * p).groupby(rows["period"]).sum()
    found = table_of(model).loc["defaults[intercept]"]
    assert found["estimate"] == pytest.approx(special.logit(p), abs=1e-5)
    assert found["std_error"] == pytest.approx(information**-0.5, rel=1e-4)
    assert found["sandwich_std_error"] == pytest.approx(
        np.linalg.norm(scores) / information, rel=1e-4
    )
    assert model.fit.log_likelihood == pytest.approx(
        stats.binom.logpmf(rows["defaults"], rows["exposures"], p).sum()
    )
    assert model.fit.observations == rows["exposures"].sum()


def test_a_fit_repeats_whatever_the_threads_and_its_spec_fits_again(monkeypatch):
    panel, models = simulated.panel("macro", "transitions"), []
    spec = {"factors": {"macro": 1, "frailty": 1}}
    for threads in "12":
        monkeypatch.setenv("CREDITCYCLE_THREADS", threads)
        models.append(fit(panel, spec))
        spec = models[-1].spec.model_dump(mode="json")
    assert models[0].to_dict() == models[1].to_dict()


def test_units_of_the_data_do_not_matter():
    tables, spec = (
        simulated.tables("macro", "defaults"),
        {
            "factors": {"macro": 1},
            "macro": {
                "standardize": False,
                "intercepts": True,
                "series": ["jobs", "output"],
                "anchors": ["jobs"],
            },
            "defaults": {"terms": ["intercept", "macro1", "lag(spread, 1)"]},
        },
    )
    plain = fit(read_panel(tables, simulated.OPTIONS), spec)
    tables["macro"][["jobs", "spread"]] *= [1e6, 1e-5]
    scaled = fit(read_panel(tables, simulated.OPTIONS), spec)
    assert scaled.fit.converged
    assert scaled.fit.log_likelihood + 96 * np.log(1e6) == pytest.approx(
        plain.fit.log_likelihood, abs=1e-3
    )


@pytest.mark.parametrize(
    "fixed",
    [{}, {"B2[frailty1]": 0.1, "transitions.cutoff[B,B]": 3.2, "transitions.cutoff[C,A]": -5}],
)
def test_coordinates_invert_and_differentiate(fixed):
    spec = {
        "factors": {"macro": 1, "frailty": 1},
        "q": 3,
        "macro": {"distribution": "student_t"},
        "fixed": fixed,
    }
    sample = simulated.sample_of(simulated.panel(), spec)
    values = simulated.plausible_values(sample)
    coordinates = Transform(sample.design, np.linspace(0.5, 2, len(values)), ridged=True)
    point = coordinates.points(values[None])
    np.testing.assert_allclose(coordinates.values(point)[0], values, atol=1e-12)
    steps = 1e-6 * np.eye(point.shape[1])
    expected = (coordinates.values(point + steps) - coordinates.values(point - steps)).T / 2e-6
    np.testing.assert_allclose(coordinates.jacobian(point[0]), expected, atol=1e-7)


def test_longer_lags_fit_at_least_as_well():
    panel, spec = simulated.panel("defaults"), {"factors": {"frailty": 1}}
    first, second = fit(panel, spec), fit(panel, spec | {"p": 2, "q": 2})
    assert second.fit.converged
    assert second.fit.log_likelihood > first.fit.log_likelihood
    assert {"A2[frailty1]", "B2[frailty1]"} <= set(second.parameters["name"])


def test_a_search_that_is_cut_short_says_so():
    model = fit(
        simulated.panel("transitions"),
        {"factors": {"frailty": 1}, "estimation": {"max_iterations": 2}},
    )
    assert not model.fit.converged
    assert "[" in warning(model, "not_converged")
    assert model.parameters["std_error"].isna().all()


def test_parameters_that_nothing_identifies_are_named():
    model = fit(
        simulated.panel("defaults"), {"factors": {"frailty": 1}, "fixed": {"A[frailty1]": 0}}
    )
    assert model.fit.converged
    assert "B[frailty1]" in warning(model, "not_identified")
    errors = table_of(model)["std_error"]
    assert np.isnan(errors["B[frailty1]"])
    assert errors["defaults[intercept]"] > 0


def test_progress_can_stop_a_fit():
    def stop(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(simulated.panel("defaults"), {"factors": {"frailty": 1}}, progress=stop)


def test_a_transition_that_never_occurs_keeps_half_a_move():
    rows = simulated.tables("transitions")["transitions"]
    rows = rows[
        ~((rows["from"] == "A") & (rows["to"] == "D"))
        & ~((rows["from"] == "C") & (rows["to"] == "B"))
    ]
    model = fit(read_panel({"transitions": rows}, simulated.OPTIONS), {"factors": {}})
    assert "A to D, C to B" in warning(model, "empty_transitions")
    assert model.fit.converged
    better = special.expit(table_of(model)["estimate"])
    firms = rows.groupby("from")["count"].sum() + 0.5
    assert (1 - better["transitions.cutoff[A,C]"]) * firms["A"] == pytest.approx(0.5, rel=0.01)
    gap = better["transitions.cutoff[C,B]"] - better["transitions.cutoff[C,A]"]
    assert gap * firms["C"] == pytest.approx(0.5, rel=0.01)


def test_a_rating_that_nobody_held_borrows_its_neighbours_moves():
    options = simulated.OPTIONS | {"ratings": ["A", "B", "BB", "C"]}
    model = fit(read_panel(simulated.tables("transitions"), options), {"factors": {"frailty": 1}})
    assert model.fit.converged
    assert "BB" in warning(model, "rating_unobserved")
    assert np.isfinite(model.parameters["estimate"]).all()


@pytest.mark.parametrize("sector", ["banks", "works"])  # one has a term, the other is the base
def test_a_cell_with_no_defaults_keeps_half_a_default(sector):
    rows = simulated.tables("defaults")["defaults"]
    rows.loc[rows["sector"] == sector, "defaults"] = 0
    model = fit(read_panel({"defaults": rows}, simulated.OPTIONS), {"factors": {}})
    assert f"sector={sector}" in warning(model, "no_defaults")
    estimates = table_of(model)["estimate"]
    signal = estimates["defaults[intercept]"] + estimates.get(f"defaults[sector={sector}]", 0)
    assert special.expit(signal) * 96 * 360 == pytest.approx(0.5, rel=0.01)


def test_empty_cells_that_other_cells_determine_are_left_alone():
    assert not simulated.sample_of(case_panel("frailty"), case_json("frailty", "spec")).prior[0]


def banks(**changes):
    spec = case_json("us_banks", "spec")
    return fit(
        case_panel("us_banks"), spec | changes | {"macro": spec["macro"] | changes.get("macro", {})}
    )


def test_us_banks_converges_where_the_filter_forgets():
    gaussian, student = case_model("us_banks", "spec"), banks(macro={"distribution": "student_t"})
    for model in (gaussian, student):
        assert model.fit.converged
        assert model.fit.lyapunov_exponent < 0
        assert "52 of 1830" in warning(model, "lgd_boundary")
    assert student.fit.log_likelihood > gaussian.fit.log_likelihood - 0.01
    # The maximum nearest the principal components is at −74, and 96 starts find none above 45.
    assert gaussian.fit.log_likelihood > 44.9


def test_heavy_tails_that_the_filter_cannot_follow_are_flagged():
    model = banks(sample={}, macro={"distribution": "student_t"})
    assert model.fit.converged
    assert "macro.dof" in warning(model, "on_bound")


def test_us_banks_with_the_pandemic_names_its_outliers():
    model = banks(sample={})
    assert model.last_period == "2023-Q4"
    assert np.isfinite(model.parameters["estimate"]).all()
    assert np.isfinite(model.factors().rows["value"]).all()
    assert "gdp in 2020-Q2" in warning(model, "outliers")


def test_us_banks_before_the_crisis_has_a_unit_root():
    model = banks(sample={"to": "2006-Q4"})
    assert model.fit.converged
    assert "B[frailty1]" in warning(model, "on_bound")
    assert np.isnan(table_of(model).loc["B[frailty1]", "std_error"])


def test_scores_that_vary_more_than_the_model_allows_are_reported_with_every_tail():
    rng, cycle = np.random.default_rng(0), np.zeros(80)
    for t in range(1, 80):
        cycle[t] = 0.8 * cycle[t - 1] + 0.3 * rng.standard_normal()
    defaults = rng.binomial(100_000, special.expit(cycle - 4))
    rows = pd.DataFrame({"period": range(1940, 2020), "exposures": 100_000, "defaults": defaults})
    model = fit(
        read_panel({"defaults": rows}, {"frequency": "annual"}), {"factors": {"frailty": 1}}
    )
    # The next period but one is far less certain than the model's band for it says.
    assert table_of(model).loc["A[frailty1]", "estimate"] < 0.3 / 5
    for answer in (model, forecast(model, paths=100), indicators(model)):
        assert "frailty1" in warning(answer, "scores_overdispersed")
    assert not warning(case_model("migration", "spec_fixed"), "scores_overdispersed")


def test_a_fixed_first_lag_above_one_is_completed_by_the_second():
    spec = {"factors": {"frailty": 1}, "q": 2, "fixed": {"B[frailty1]": 1.2}}
    model = fit(simulated.panel("transitions"), spec)
    assert model.fit.converged
    assert -1 < table_of(model).loc["B2[frailty1]", "estimate"] < -0.2


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
@pytest.mark.parametrize("block", ["defaults", "transitions"])
def test_a_calendar_year_is_estimated_as_well_as_years_since_the_start(engine, block):
    rows, terms = simulated.tables(block)[block], ["intercept", "year", "frailty1"]
    spec = {"engine": engine, "factors": {"frailty": 1}, block: {"terms": terms}}
    found = []
    for origin in (0, 2000):
        tables = {block: rows.assign(year=rows["period"].str[:4].astype(int) - origin)}
        model = fit(read_panel(tables, simulated.OPTIONS), spec | {"estimation": {"starts": 2}})
        found.append(table_of(model).loc[f"{block}[year]", ["estimate", "std_error"]].tolist())
        assert not warning(model, "not_identified")
    assert found[0] == pytest.approx(found[1], rel=0.01, abs=1e-4)


def test_imagined_transitions_do_not_depend_on_a_columns_origin():
    rows = simulated.tables("transitions")["transitions"].query("`from` != 'A' or to != 'D'")
    spec, pds = {"factors": {}, "transitions": {"terms": ["year"]}}, []
    for origin in (0, 2000):
        tables = {"transitions": rows.assign(year=rows["period"].str[:4].astype(int) - origin)}
        model = fit(read_panel(tables, simulated.OPTIONS), spec)
        pds.append(forecast(model, horizons=[1], paths=100).rows["pd"].tolist())
    assert pds[0] == pytest.approx(pds[1], rel=0.01)
    assert pds[0][0] == pytest.approx(0.5 / rows.query("`from` == 'A'")["count"].sum(), rel=0.2)


def test_a_lone_period_dummy_takes_up_its_months_downgrades():
    rows = simulated.tables("transitions")["transitions"]
    rows.loc[(rows["period"] == "2003-05") & (rows["to"] == "D"), "count"] += 100
    spec = {"factors": {}, "transitions": {"terms": ["period=2003-05"]}}
    model = fit(read_panel({"transitions": rows}, simulated.OPTIONS), spec)
    assert table_of(model).loc["transitions[period=2003-05]", "estimate"] > 2
