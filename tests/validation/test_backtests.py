"""Backtests, against the cases, closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from creditcycle import InputError, LimitError, backtest, fit
from creditcycle.model import fitted_of
from creditcycle.validation.backtests import Backtest, BacktestRequest
from creditcycle.validation.backtests.simulation import simulate_rates
from creditcycle.validation.groups import Groups
from creditcycle.work import no_progress
from tests.cases import case_json, case_panel
from tests.notices import codes
from tests.validation.simulated import annual, cycle, graded

STATIC = {"factors": {}, "blocks": ["defaults"]}
FRAILTY = {"factors": {"frailty": 1}, "blocks": ["defaults"], "estimation": {"starts": 2}}


@pytest.fixture(scope="module")
def panel():
    return annual(cycle(), ratings=["BB", "B"])


def forecasts(result, model, by="all"):
    rows = result.details["forecasts"]
    return rows[(rows["model"] == model) & (rows["by"] == by)]


def test_us_banks_gives_the_known_errors():
    result = backtest(
        case_panel("us_banks"),
        specs={"frailty": case_json("us_banks", "spec_frailty_only")},
        origins={"from": "2000-Q4", "to": "2017-Q4", "step": 4},
        horizon=4,
    )
    rows = result.rows.set_index("model")
    mae, error = 1e4 * rows["mae"], 1e4 * rows["mae_se"]["frailty"]
    assert (round(mae["long_run_mean"], 1), round(mae["last_rate"], 2)) == (58.1, 23.85)
    assert mae["frailty"] == pytest.approx(21.4, abs=4 * error + 0.05)
    assert rows["relative_mae"]["frailty"] == pytest.approx(mae["frailty"] / mae["long_run_mean"])
    assert rows["dm_p_value"]["frailty"] < 0.01 and rows["origins"].tolist() == [18] * 3


def test_outcomes_benchmarks_and_tables_agree_with_a_plain_count(panel):
    result = backtest(
        panel, specs={}, origins={"from": "2000"}, horizon=2, benchmark="last_rate", by=["industry"]
    )
    counts = cycle()["defaults"].query("industry == 'y'").groupby("period").sum(numeric_only=True)
    alive = 1 - counts["defaults"] / counts["exposures"]
    last = 1 - alive * alive.shift(1)
    pooled = 1 - (1 - counts["defaults"].cumsum() / counts["exposures"].cumsum()) ** 2
    errors = {}
    for model, expected in (("last_rate", last), ("long_run_mean", pooled)):
        rows = forecasts(result, model, "industry").query("group == 'y'")
        assert rows["forecast"].tolist() == pytest.approx(expected["2000":"2018"].tolist())
        assert rows["realised"].tolist() == pytest.approx(last["2002":].tolist())
        errors[model] = rows["forecast"].to_numpy() - rows["realised"].to_numpy()
    row = result.details["by_group"].query("group == 'y' and model == 'long_run_mean'").iloc[0]
    own, theirs = np.abs(errors["long_run_mean"]), np.abs(errors["last_rate"])
    assert row["mae"] == pytest.approx(own.mean())
    assert row["relative_rmse"] == pytest.approx(np.linalg.norm(own) / np.linalg.norm(theirs))
    # Horizons of two years, a year apart, overlap once.
    d = own - theirs - np.mean(own - theirs)
    variance = (d @ d + 2 * d[1:] @ d[:-1]) / 19**2
    expected = np.mean(own - theirs) / np.sqrt(variance) * np.sqrt((19 + 1 - 4 + 2 / 19) / 19)
    assert row["dm_statistic"] == pytest.approx(expected)

    at = forecasts(result, "last_rate", "industry").query("origin == '2005'")
    over_groups = result.details["by_origin"].set_index(["model", "origin", "by"])["mae"]
    assert over_groups["last_rate", "2005", "industry"] == pytest.approx(
        (at["forecast"] - at["realised"]).abs().mean()
    )
    assert result.details["calibration_by_origin"].empty


def test_a_static_model_scores_as_a_binomial():
    panel, spec = graded(0, 12, 1, None)
    result = backtest(panel, specs={"m": spec}, origins={"from": "1808"}, horizon=3, paths=100)
    rows, law = forecasts(result, "m"), stats.binom(2000, 1 - expit(3.5) ** 3)
    counts = np.round(2000 * rows["realised"])
    assert rows["forecast"].tolist() == pytest.approx([law.mean() / 2000] * 2)
    assert rows["log_score"].tolist() == pytest.approx(law.logpmf(counts))
    assert (rows[["lower", "upper"]].iloc[0] * 2000).tolist() == pytest.approx(
        law.ppf([0.05, 0.95]) + np.array([-0.5, 0.5])
    )
    assert rows["pit"].tolist() == pytest.approx(law.cdf(counts - 1))
    errors = np.abs(law.median() / 2000 - rows["realised"])
    assert result.rows["median_mae"][0] == pytest.approx(errors.mean())
    assert result.rows["crps"][0] == pytest.approx(rows["crps"].mean())
    tests = result.details["calibration_by_origin"].query("grade == 'G0'")
    assert tests["factor_p_value"].tolist() == pytest.approx(law.sf(counts) + law.pmf(counts) / 2)
    posterior = stats.beta(counts + 0.5, 2000 - counts + 0.5)
    assert tests["jeffreys_p_value"].tolist() == pytest.approx(posterior.cdf(rows["forecast"]))


@pytest.mark.parametrize("firms", [2000, 50_000_000])
def test_a_state_space_log_score_agrees_with_quadrature_at_any_size(firms):
    panel, spec = graded(3, 12, 1, "state_space", phi=0.0, firms=firms)
    result = backtest(panel, specs={"m": spec}, origins={"from": "1808"}, horizon=1)
    factor, step = np.linspace(-6, 6, 200_001, retstep=True)
    for row in forecasts(result, "m").itertuples():
        chances = stats.binom.pmf(round(firms * row.realised), firms, expit(-3.5 + 0.5 * factor))
        exact = np.log(chances @ stats.norm.pdf(factor) * step)
        assert row.log_score == pytest.approx(exact, abs=4 * row.log_score_se)
    assert forecasts(result, "m")["log_score_se"].median() < 0.06


def test_a_score_driven_interval_holds_the_feedback_of_the_defaults():
    """Brute force draws the defaults that move the factor, and the rate of those same defaults."""
    panel, spec = graded(1, 30, 1, "score_driven")
    request = {"origins": {"from": "1826"}, "horizon": 4, "paths": 40_000}
    row = forecasts(backtest(panel, specs={"m": spec}, **request), "m").iloc[0]
    model = fit(panel, spec | {"sample": {"to": "1826"}})
    rng, factor = np.random.default_rng(0), np.full(200_000, model.factors().rows["value"].iloc[-1])
    alive, alive_apart = np.ones((2, len(factor)))
    for _ in range(4):
        pds = expit(-3.5 + factor)
        defaults = rng.binomial(2000, pds)
        alive *= 1 - defaults / 2000
        alive_apart *= 1 - rng.binomial(2000, pds) / 2000
        score = (defaults - 2000 * pds) / np.sqrt(2000 * pds * (1 - pds))
        factor = 0.7 * factor + spec["fixed"]["A[frailty1]"] * score
    assert row["forecast"] == pytest.approx(1 - alive.mean(), abs=5 * row["forecast_se"])
    truth, naive = (np.quantile(1 - each, [0.05, 0.95]) for each in (alive, alive_apart))
    assert [row["lower"], row["upper"]] == pytest.approx(truth, rel=0.02)
    assert np.ptp(naive) < 0.85 * np.ptp(truth)
    chance = np.mean(np.round(2000 * (1 - alive)) == np.round(2000 * row["realised"]))
    assert row["log_score"] == pytest.approx(np.log(chance), abs=0.1)


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_under_contagion_a_groups_own_defaults_raise_its_later_pds(panel, engine):
    """A static model's paths differ only by the contagion of their own defaults."""
    spec = {"engine": engine, **STATIC, "defaults": {"terms": ["intercept", "contagion(industry)"]}}
    spec["fixed"] = {"defaults[intercept]": -3.5, "defaults[contagion(industry)]": 0.2}
    groups = Groups.of(panel.frame("defaults"), [("industry",)], panel.ratings)
    rates = simulate_rates(fitted_of(fit(panel, spec)), groups, 3, 8000, 0, None, no_progress)
    noise = rates.drawn[1] - rates.pds[1]
    assert noise.mean() == pytest.approx(0, abs=4 * noise.std() / np.sqrt(8000))
    assert np.corrcoef(noise, rates.pds[1])[0, 1] > 0.2


@pytest.mark.parametrize("followed", [True, False])
def test_under_transitions_firms_migrate_as_far_as_they_did(followed):
    """Expected counts of a cohort that is followed, or that is drawn anew each year."""
    rng, firms, rows = np.random.default_rng(0), np.array([9e6, 1e6]), []
    cutoffs = np.array([[1.5, 5.0], [-3.0, 2.0]])
    for year in range(2001, 2013):
        shock = rng.normal(0, 0.3) if year < 2008 else 0.0
        moves = np.round(firms[:, None] * np.diff(expit(cutoffs - shock), prepend=0, append=1))
        rows += [(str(year), "AB"[i], "ABD"[j], moves[i, j]) for i in range(2) for j in range(3)]
        firms = moves.sum(axis=0)[:2] if followed else firms
    table = pd.DataFrame(rows, columns=["period", "from", "to", "count"])
    names = [f"transitions.cutoff[{start},{end}]" for start in "AB" for end in "AB"]
    spec = {"factors": {}, "fixed": dict(zip(names, cutoffs.ravel(), strict=True))}
    panel = annual({"transitions": table}, ratings=["A", "B"])
    result = backtest(panel, specs={"m": spec}, origins={"from": "2007"}, horizon=4, paths=100)
    own = result.details["forecasts"].query("model == 'm'")
    assert own["group"].tolist() == ["all", "A", "B"] * 2
    assert own["forecast"].tolist() == pytest.approx(own["realised"].tolist(), rel=1e-3)


def test_the_benchmarks_intervals_are_honest():
    panel, _ = graded(2, 150, 4, "state_space")
    result = backtest(panel, specs={}, origins={"from": "1851", "step": 3}, horizon=1)
    rows = result.details["by_grouping"].query("by == 'rating'")
    assert rows["coverage"].tolist() == pytest.approx([0.9, 0.9], abs=0.06)


def test_a_failed_fit_sinks_no_other_and_is_not_flattered(panel):
    needy = STATIC | {"sample": {"from": "2012"}}
    hasty = FRAILTY | {"estimation": {"starts": 1, "max_iterations": 1}}
    request = {"origins": {"from": "2010", "to": "2014", "step": 2}, "horizon": 1, "paths": 200}
    result = backtest(panel, specs={"needy": needy, "hasty": hasty, "ok": STATIC}, **request)
    rows = result.rows.set_index("model")
    assert rows.loc["needy", ["failed", "origins"]].tolist() == [1, 2]
    assert np.isnan(rows["mae"]["needy"]) and rows["relative_mae"]["needy"] > 0
    assert rows["unconverged"]["hasty"] == 3 and rows["mae"]["hasty"] > 0
    assert {"fit_failed", "fit_not_converged", "forecasts_missing"} <= codes(result)
    assert "2012" in result.details["fits"]["error"][0]
    alone = backtest(panel, specs={"ok": STATIC}, **request).rows
    assert rows["mae"]["ok"] == alone["mae"][0]


def test_gaps_and_late_groups_are_left_out_for_every_model():
    rows = cycle()["defaults"].query("period != '2016' and (industry == 'x' or period >= '2013')")
    panel = annual({"defaults": rows}, ratings=["BB", "B"])
    origins = {"from": "2011", "to": "2020"}
    result = backtest(panel, specs={"m": STATIC}, origins=origins, horizon=1, paths=100)
    assert result.rows["origins"].tolist() == [7] * 3 and result.rows["mae"].notna().all()
    assert result.details["by_group"].query("group == 'y'")["origins"].tolist() == [5] * 3
    assert {"origins_not_scored", "groups_not_scored"} <= codes(result)
    assert np.isnan(forecasts(result, "m")["realised"].iloc[-1])


def test_parts_may_run_anywhere_in_any_order(panel, monkeypatch):
    options = {"specs": {"m": FRAILTY}, "horizon": 2, "paths": 3000}
    request = BacktestRequest.of(options, origins={"from": "2016"})
    here = backtest(panel, request)
    monkeypatch.setenv("CREDITCYCLE_THREADS", "1")
    pieces = [Backtest(panel, request).run(part, no_progress) for part in (2, 1, 0)]
    apart = Backtest(panel, request).merge(pieces[::-1], no_progress)
    assert apart.rows.equals(here.rows)
    alone = backtest(panel, options, origins={"from": "2018"})
    assert forecasts(alone, "m")["upper"].item() == forecasts(here, "m")["upper"].iloc[-1]


def test_a_cancel_is_not_taken_for_a_failed_fit(panel):
    def cancel(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backtest(panel, specs={"m": FRAILTY}, origins={"from": "2018"}, horizon=1, progress=cancel)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"specs": {"last_rate": STATIC}}, "built-in benchmark"),
        ({"benchmark": "other"}, "benchmark must be one of"),
        ({"origins": {"from": "2010", "to": "2005"}}, "after origins.to"),
        ({"origins": {"from": "1981"}}, "a horizon's length"),
        ({"origins": {"from": "2010", "to": "2030"}}, "must lie among them"),
        ({"origins": {"from": "2020"}}, "no forecast could be scored"),
        ({"origins": {"from": "2010-Q1"}}, "no period of annual data"),
        ({"by": ["region"]}, "by names region"),
        ({"specs": {"m": {"blocks": ["lgd"]}}}, "has no PDs"),
    ],
)
def test_bad_requests_are_refused(panel, options, cause):
    with pytest.raises(InputError, match=cause):
        backtest(panel, {"specs": {}, "origins": {"from": "2010"}, "horizon": 2} | options)


def test_the_size_is_limited():
    panel, _ = graded(0, 20, 30, None)
    with pytest.raises(LimitError, match="groups × paths"):
        backtest(panel, specs={}, origins={"from": "1810"}, horizon=1, paths=1_000_000)
