"""Forecasts and transition matrices against closed forms."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtri

from creditcycle import InputError, LimitError, fit, forecast, read_panel, scores, transition_matrix
from creditcycle.model import cache
from tests import simulated
from tests.cases import case_json, case_model, case_panel
from tests.notices import codes
from tests.risk import models
from tests.risk.models import ENGINES, NODES, WEIGHTS


def test_a_static_model_gives_the_powers_of_its_matrix():
    model, matrix = models.static_migration(), models.monthly_matrix()
    moves = transition_matrix(model, horizon=30, paths=100).rows
    power = np.linalg.matrix_power(matrix, 30)
    np.testing.assert_allclose(moves["probability"], power[:3].ravel(), rtol=1e-12)
    assert list(moves["from"] + moves["to"])[:5] == ["AA", "AB", "AC", "AD", "BA"]

    rows = forecast(model, horizons=[30], paths=100).rows
    # The LGD is that of the rating held just before default.
    lost = matrix[:3, 3] * list(models.LGDS.values())
    loss = sum(np.linalg.matrix_power(matrix[:3, :3], k) @ lost for k in range(30))
    for name in ("pd", "pd_lower", "pd_upper"):
        np.testing.assert_allclose(rows[name], power[:3, 3], rtol=1e-12)
    np.testing.assert_allclose(rows["expected_loss_rate"], loss, rtol=1e-12)
    np.testing.assert_allclose(rows["pd"] * rows["lgd"], loss, rtol=1e-12)
    assert not rows.filter(like="_se").to_numpy().any()


def test_a_rating_with_no_lgds_takes_the_mix_of_the_others():
    result = forecast(models.static_migration(("B", "C")), horizons=[1], paths=100)
    assert result.rows["lgd"].tolist() == pytest.approx([0.575, 0.45, 0.7], abs=2e-3)
    assert "lgd_averaged" in codes(result)


def test_independent_years_agree_with_quadrature():
    model = models.one_factor("state_space")
    rows = forecast(model, horizons=[1, 3], paths=40_000, level=0.8).rows
    p = expit(-4 + 1.2 * NODES)
    mean, loss = WEIGHTS @ p, WEIGHTS @ (p * expit(-0.5 + 0.6 * NODES))
    three = 1 - (1 - mean) ** 3
    exact = {
        "pd": [mean, three],
        "expected_loss_rate": [loss, loss / mean * three],
        "lgd": [loss / mean] * 2,
        "pd_lower": [expit(-4 + 1.2 * ndtri(0.1))],
        "pd_upper": [expit(-4 + 1.2 * ndtri(0.9))],
        "pd_median": [expit(-4)],
    }
    for name, values in exact.items():
        own = rows[: len(values)]
        assert (np.abs(own[name] - values) < 4 * own[f"{name}_se"]).all(), name
    assert loss > 1.2 * mean * (WEIGHTS @ expit(-0.5 + 0.6 * NODES))  # they move together


@pytest.mark.parametrize("engine", ENGINES)
def test_standard_errors_match_the_spread_over_seeds(engine):
    model = models.one_factor(engine, 0.8, 0.7)
    runs = [forecast(model, horizons=[4], paths=1500, seed=seed).rows for seed in range(60)]
    runs = pd.concat(runs)
    for name in ("pd", "pd_lower", "pd_upper", "lgd", "expected_loss_rate"):
        assert 0.7 < runs[name].std() / runs[f"{name}_se"].mean() < 1.35, name


@pytest.mark.parametrize("engine", ENGINES)
def test_threads_change_nothing(engine, monkeypatch):
    model, answers = models.sectors(engine), []
    exposures = [{"sector": "banks", "age": k / 10, "ead": 1} for k in range(150)]
    for threads in ("1", "3"):
        monkeypatch.setenv("CREDITCYCLE_THREADS", threads)
        cache._kept.clear()
        options = {"paths": 3000, "seed": 5}
        answers += [forecast(model, options).rows, scores(model, options, exposures=exposures).rows]
    assert answers[0].equals(answers[2]) and answers[1].equals(answers[3])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_start_sets_the_first_periods_factors(engine):
    model = models.one_factor(engine, 0.8, 0.7)
    result = forecast(model, horizons=[1], paths=100, start={"factors": {"frailty1": 2}})
    far = forecast(model, horizons=[1], paths=100, start={"factors": {"frailty1": 9}})
    assert codes(far) - codes(result) == {"start_outside_sample", "pd_outside_history"}
    rows = result.rows
    assert rows["pd"][0] == pytest.approx(expit(-4 + 1.6))
    assert rows["lgd"][0] == pytest.approx(expit(-0.5 + 1.2))


def test_an_lgd_attribute_that_cells_lack_is_averaged_over_the_sample():
    model = models.sectors("score_driven", lgd=("rank",))
    values = model.parameters.set_index("name")["estimate"]
    mix = model.panel.table("lgd")["rank"].value_counts(normalize=True)
    result = forecast(model, paths=100)
    mean = sum(share * expit(values[f"lgd[rank={rank}]"]) for rank, share in mix.items())
    np.testing.assert_allclose(result.rows["lgd"], mean)
    assert "lgd_averaged" in codes(result)


def test_ages_advance_and_a_model_without_lgds_says_so():
    fixed = {"defaults[intercept]": -5.0, "defaults[age]": 0.3}
    spec = {"defaults": {"terms": ["intercept", "age"]}, "fixed": fixed}
    model = fit(simulated.panel("defaults"), spec)
    result = forecast(model, horizons=[24], where={"age": 3, "sector": "shops"}, paths=100)
    survival = np.prod(expit(5 - 0.3 * (3 + np.arange(1, 25) / 12)))
    assert result.rows["pd"].tolist() == pytest.approx([1 - survival])
    assert result.rows[["lgd", "expected_loss_rate"]].isna().all(axis=None)
    assert codes(result) == {"no_lgd", "static_model"}
    with pytest.raises(InputError, match="no transitions block"):
        transition_matrix(model)


def test_the_matrix_of_several_groups_weighs_them_by_their_firms():
    moves = simulated.tables("transitions")["transitions"]
    both = pd.concat([moves.assign(land="x"), moves.assign(land="y", count=3 * moves["count"])])
    data = read_panel({"transitions": both}, simulated.OPTIONS)
    spec = {"factors": {"frailty": 1}, "transitions": {"terms": ["frailty1", "land=y"]}}
    model = simulated.plausible_model(data, spec, **{"transitions[land=y]": 0.7})
    whole, x, y = (
        transition_matrix(model, where=where, paths=200).rows for where in ([], "land=x", "land=y")
    )
    np.testing.assert_allclose(whole["probability"], (x["probability"] + 3 * y["probability"]) / 4)
    np.testing.assert_allclose(whole.groupby("from")["probability"].sum(), 1)
    pds = forecast(model, where="land=y", paths=200).rows
    for name in ("", "_se", "_upper"):
        np.testing.assert_allclose(y[y["to"] == "D"][f"probability{name}"], pds[f"pd{name}"])


def test_defaults_that_end_years_before_the_macros_are_flagged():
    spec = case_json("us_banks", "spec") | {"sample": {}}
    known = case_model("us_banks", "spec").parameters
    fixed = dict(zip(known["name"], known["estimate"], strict=True))
    result = forecast(fit(case_panel("us_banks"), spec | {"fixed": fixed}), paths=1000)
    assert result.rows["period"][0] == "2024-Q4" and 0 < result.rows["pd"][0] < 0.05
    assert "stale_credit_data" in codes(result)


def test_a_tail_that_rests_on_rare_events_is_flagged():
    rows = [{"period": str(year), "exposures": 20, "defaults": 0} for year in range(2000, 2020)]
    rows[3]["defaults"] = 1
    fixed = {"defaults[intercept]": -8, "defaults[frailty1]": 1, "A[frailty1]": 0.3}
    spec = {"factors": {"frailty": 1}, "fixed": fixed | {"B[frailty1]": 0.5}}
    model = fit(read_panel({"defaults": rows}, {"frequency": "annual"}), spec)
    for result in (forecast(model, horizons=[5]), scores(model, horizon=5, exposures=[{"ead": 1}])):
        assert "rare_event_paths" in codes(result)
        assert np.isfinite(result.rows["pd"][0])


def test_memory_does_not_grow_with_the_paths():
    model, peaks = models.sectors("score_driven"), []
    for paths in (32_768, 131_072):
        tracemalloc.start()
        forecast(model, horizons=[1, 2], paths=paths)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_limits_are_stated():
    model = models.static_migration()
    with pytest.raises(LimitError, match="paths × horizon"):
        forecast(model, horizons=[600], paths=1_000_000)
    for bad in ({"horizons": [0]}, {"horizons": []}, {"level": 1}, {"paths": 1}, {"horizon": 3}):
        with pytest.raises(InputError, match=next(iter(bad))):
            forecast(model, bad)
