"""A forecast's median, interval, PIT and CRPS, against closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from creditcycle import backtest
from creditcycle.families.beta_binomial import BetaBinomial
from creditcycle.families.binomial import Binomial
from creditcycle.validation.backtests.benchmarks import judge_beta
from creditcycle.validation.backtests.predictive import ForecastTarget, judge_paths
from tests.notices import codes
from tests.validation.simulated import annual

YEARS = (1961 + np.arange(60)).astype(str)


def assert_agrees(verdict, chances, question, within):
    """`chances` are those of every count from 0."""
    firms, outcome, counts = question.firms, question.rate * question.firms, np.arange(len(chances))
    cdf = np.cumsum(chances)
    low, median, high = np.searchsorted(cdf, [0.05, 0.5, 0.95])
    assert [verdict.lower, verdict.median, verdict.upper] == pytest.approx(
        np.array([max(low - 0.5, 0), median, high + 0.5]) / firms, rel=within / 10
    )
    assert verdict.pit == pytest.approx(chances[: round(outcome)].sum(), abs=within / 10)
    crps = chances @ np.abs(counts - outcome) - cdf @ (1 - cdf)
    assert verdict.crps == pytest.approx(crps / firms, rel=within)


@pytest.mark.parametrize(("firms", "rate"), [(40, 0), (900, 0.0123), (6e4, 0.001), (3e7, 0.0051)])
def test_a_mixture_of_binomials_is_exact_however_narrow_they_are(firms, rate):
    pds = expit(np.random.default_rng(0).normal(-5.5, 0.5, 301))
    chances = np.zeros(int(min(firms + 1, 2 * firms * pds.max() + 100)))
    for each in pds:
        law = stats.binom(int(firms), each)
        near = np.arange(max(law.ppf(1e-12), 0), law.isf(1e-12) + 1, dtype=int)
        chances[near] += law.pmf(near) / len(pds)
    question = ForecastTarget(firms, 1.0, rate, 0.9)
    assert_agrees(judge_paths(Binomial(), pds, pds, 0 * pds, question), chances, question, 1e-3)


@pytest.mark.parametrize(("firms", "precision"), [(30, 50), (2e5, 20), (2e5, 3e3), (2e5, 1e7)])
def test_a_beta_binomial_is_exact_as_a_benchmark_and_as_a_model(firms, precision):
    law = stats.betabinom(int(firms), 0.01 * precision, 0.99 * precision)
    chances, question = law.pmf(np.arange(firms + 1)), ForecastTarget(firms, 1.0, 0.0103, 0.9)
    assert_agrees(judge_beta(0.01, precision, question), chances, question, 1e-3)
    pds = np.full(2, 0.01)
    model = judge_paths(BetaBinomial(), pds, pds, pds * 0.99 / (1 + precision), question)
    assert_agrees(model, chances, question, 2e-3)


def assert_matches_draws(row, draws, within):
    draws, n = np.sort(draws), len(draws)
    assert [row["lower"], row["median"], row["upper"]] == pytest.approx(
        np.quantile(draws, [0.05, 0.5, 0.95]), rel=within
    )
    assert row["pit"] == pytest.approx(np.mean(draws < row["realised"]), abs=within)
    half_difference = draws @ (2 * np.arange(n) - n + 1) / n**2
    crps = np.abs(draws - row["realised"]).mean() - half_difference
    assert row["crps"] == pytest.approx(crps, rel=2 * within)


def test_rates_are_scored_with_their_noise_their_zeros_and_their_recoveries():
    rng = np.random.default_rng(0)
    rates = {
        "card": rng.binomial(9000, 0.03, 60) / 9000,
        "prime": rng.binomial(300, 1e-3, 60) / 300,
    }
    rates["prime"][-4:] = [0.003, -0.001, 0.0, 0.0]
    rows = pd.DataFrame({"period": YEARS, **rates}).melt("period", None, "loan", "rate")
    fixed = {"defaults.size[loan=card]": 9000, "defaults.size[loan=prime]": 300}
    spec = {"factors": {}, "defaults": {"terms": ["loan"]}, "fixed": fixed}
    request = {"origins": {"from": "2016"}, "horizon": 2, "paths": 100}
    result = backtest(annual({"defaults": rows}), specs={"m": spec}, **request)
    own = result.details["forecasts"].query("model == 'm'").set_index("group")

    card = own.loc["card"].iloc[0]
    yearly = rng.binomial(9000, 1 - np.sqrt(1 - card["forecast"]), (2, 200_000)) / 9000
    assert_matches_draws(card, 1 - np.prod(1 - yearly, axis=0), 0.01)
    assert own.loc["prime", "realised"].tolist() == pytest.approx([1 - 0.997 * 1.001, 0, 0])
    zero = own.loc["prime"].iloc[-1]
    assert zero["covered"] and zero["pit"] == zero["lower"] == 0
    assert zero["log_score"] == pytest.approx(300 * np.log1p(-zero["forecast"]), rel=0.01)
    assert "net_recoveries" in codes(result) and own["firms"].isna().all()
    tests = result.details["calibration"]
    assert tests["jeffreys_p_value"].isna().all() and tests["factor_p_value"].notna().all()


def test_the_benchmarks_intervals_of_rates_are_honest():
    rng = np.random.default_rng(1)
    rates = {name: expit(rng.normal(-4, 0.3, 60)) for name in "abcde"}
    rows = pd.DataFrame({"period": YEARS, **rates}).melt("period", None, "loan", "rate")
    result = backtest(annual({"defaults": rows}), specs={}, origins={"from": "1990"}, horizon=1)
    scores = result.details["by_grouping"].query("by == 'loan'")
    assert scores["coverage"].tolist() == pytest.approx([0.9, 0.9], abs=0.06)
    assert scores["median_mae"].equals(scores["mae"])
    assert scores["relative_crps"].tolist() == pytest.approx(
        scores["crps"] / scores["crps"].iloc[0]
    )


def test_edfs_are_scored_with_their_own_noise():
    rng = np.random.default_rng(0)
    edfs = expit(rng.normal(-4, 0.6, 60))
    panel = annual({"edf": pd.DataFrame({"period": YEARS, "firm": "f", "edf": edfs})})
    spec = {"factors": {}, "edf": {"terms": ["intercept"]}}
    result = backtest(panel, specs={"m": spec}, origins={"from": "2018"}, horizon=2, paths=40_000)
    row, known = result.details["forecasts"].iloc[0], logit(edfs[:-2])
    assert row["realised"] == pytest.approx(1 - np.prod(1 - edfs[-2:]))
    yearly = expit(rng.normal(known.mean(), known.std(), (2, 400_000)))
    assert_matches_draws(row, 1 - np.prod(1 - yearly, axis=0), 0.015)
