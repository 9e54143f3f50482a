"""The beta-binomial against SciPy, from estimation to every answer that counts defaults."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit

import creditcycle as cc
from creditcycle.engines.score_driven.simulation import simulate, simulate_twin
from creditcycle.engines.state_space.twin import simulation as state_space_twin
from creditcycle.families.beta_binomial import BetaBinomial
from creditcycle.model import fitted_of
from creditcycle.risk.portfolio.draws import draw, draw_twin
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from tests import simulated
from tests.risk.portfolio.books import draws_of

FAMILY = {"family": "beta_binomial"}
PD, PRECISION, FIRMS = 0.03, 60.0, 2000
ENGINES = ("score_driven", "state_space")


def law(firms, pd=PD, precision=PRECISION):
    return stats.betabinom(firms, precision * pd, precision * (1 - pd))


@cache
def panel(sectors=("a",), periods=60, loading=0.0, frequency="annual"):
    rng, factor, rows = np.random.default_rng(1), 0.0, []
    for t in range(periods):
        factor = 0.8 * factor + 0.6 * rng.standard_normal()
        period = str(1800 + t) if frequency == "annual" else f"{1950 + t // 4}-Q{t % 4 + 1}"
        counts = law(FIRMS, expit(logit(PD) + loading * factor)).rvs(len(sectors), rng)
        rows += [(period, s, FIRMS, k) for s, k in zip(sectors, counts, strict=True)]
    table = pd.DataFrame(rows, columns=["period", "sector", "exposures", "defaults"])
    return cc.read_panel({"defaults": table}, {"frequency": frequency})


@cache
def known(sectors=("a",), frequency="annual", driven=False):
    """Every sector has the PD and the precision above. A factor, if any, starts at 0."""
    fixed = {f"defaults[sector={s}]": logit(PD) for s in sectors}
    spec = {"defaults": FAMILY | {"terms": ["sector"]}}
    if driven:
        fixed |= {"defaults[frailty1]": 1.0, "A[frailty1]": 1e-9, "B[frailty1]": 0.5}
        spec = {"defaults": FAMILY | {"terms": ["sector", "frailty"]}, "factors": {"frailty": 1}}
    spec["fixed"] = fixed | {"defaults.precision": PRECISION}
    return cc.fit(panel(sectors, frequency=frequency), spec)


def assert_distributed(counts, cdf):
    """By Kolmogorov's bound at 0.1%, which is conservative for whole numbers."""
    at = np.arange(len(cdf))
    found = np.searchsorted(np.sort(counts), at + 0.5) / len(counts)
    assert np.abs(found - cdf).max() < 1.95 / np.sqrt(len(counts))


def assert_same_moments(ours, theirs):  # (figures, paths)
    for x, y in ((ours, theirs), (ours**2, theirs**2)):
        error = np.sqrt(x.var(axis=1) / x.shape[1] + y.var(axis=1) / y.shape[1])
        assert (np.abs(x.mean(axis=1) - y.mean(axis=1)) <= 4 * error + 1e-12).all()


@pytest.mark.parametrize("firms", [3, 40, 5000])
@pytest.mark.parametrize("precision", [0.5, 60.0, 1e5])
@pytest.mark.parametrize("mean", [1e-4, 0.03, 0.7])
def test_tails_are_scipys(firms, precision, mean):
    exact, family = law(firms, mean, precision), BetaBinomial()
    tails = np.cumsum(exact.pmf(np.arange(firms, 0, -1)))[::-1]
    counts = np.flatnonzero(tails > 1e-7)[:: 1 + firms // 200]
    excess = family.excess_variance(firms, np.array(mean), np.array([precision]))
    ours = family.tail(counts, firms, np.array(mean), excess)
    np.testing.assert_allclose(ours, tails[counts], rtol=1e-4)


@pytest.mark.parametrize("firms", [1, 20, 5000])
@pytest.mark.parametrize("precision", [60.0, 500.0, 1e6])
def test_the_information_is_near_the_variance_of_the_score(firms, precision):
    family, counts = BetaBinomial(), np.arange(firms + 1.0)
    data = family.pack(np.full_like(counts, firms), counts)
    for mean in (1e-5, 1e-3, 0.03, 0.5):
        terms = family.terms(np.array(logit(mean)), np.array([precision]), data)
        variance = law(firms, mean, precision).pmf(counts) @ terms.score**2
        assert terms.curvature[0] == pytest.approx(variance, rel=0.07)


def test_static_estimates_maximise_scipys_likelihood():
    counts = panel().frame("defaults")["defaults"].to_numpy()
    best = optimize.minimize(
        lambda x: -law(FIRMS, expit(x[0]), np.exp(x[1])).logpmf(counts).sum(), [-3.0, 4.0]
    )
    for engine in ENGINES:
        model = cc.fit(panel(), {"engine": engine, "defaults": FAMILY | {"terms": ["intercept"]}})
        assert model.fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
        assert fitted_of(model).values[-1] == pytest.approx(np.exp(best.x[1]), rel=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_precision_is_told_apart_from_a_factor(engine):
    spec = {
        "engine": engine,
        "factors": {"frailty": 1},
        "defaults": FAMILY | {"terms": ["intercept", "frailty"]},
        "estimation": {"starts": 2} | ({"draws": 256} if engine == "state_space" else {}),
    }
    model = cc.fit(panel(tuple("abcdef"), 120, 0.2), spec)
    assert model.fit.converged
    assert fitted_of(model).values[-1] == pytest.approx(PRECISION, rel=0.2)


def test_the_state_space_likelihood_is_the_integral_over_the_factor():
    fixed = {"defaults[intercept]": -3.4, "defaults[frailty1]": 0.5, "phi[frailty1]": 0.0}
    spec = {
        "engine": "state_space",
        "factors": {"frailty": 1},
        "defaults": FAMILY | {"terms": ["intercept", "frailty"]},
        "fixed": fixed | {"defaults.precision": PRECISION},
    }
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    counts = panel().frame("defaults")["defaults"].to_numpy()[:, None]
    exact = np.log(law(FIRMS, expit(-3.4 + 0.5 * nodes)).pmf(counts) @ weights / weights.sum())
    assert cc.fit(panel(), spec).fit.log_likelihood == pytest.approx(exact.sum(), abs=0.02)


BOOKS = {
    "one row": [{"count": 6000}],
    "pools and a crowd": [{"count": 200}] * 25 + [{"count": 1000}],
    "half with own PDs": [{"count": 3000}, {"count": 3000, "pd": PD}],
}


@pytest.mark.parametrize("book", BOOKS)
def test_a_big_book_does_not_diversify_the_variation_away(instruction_set, book):
    rows = [{"sector": "a", "ead": 1, "lgd": 1} | row for row in BOOKS[book]]
    losses = draws_of(known(), rows, horizons=[1], paths=8000)[0]
    assert_distributed(losses, np.cumsum(law(6000).pmf(np.arange(6001))))


def test_an_own_pd_is_the_mean_of_its_own_beta_binomial():
    rows = [{"count": 500, "pd": 0.3, "ead": 1e-4}, {"count": 3000, "pd": 0.004, "ead": 1}]
    rows = [{"sector": "a", "lgd": 1} | row for row in rows]
    losses = draws_of(known(), rows, horizons=[1], paths=8000)[0]
    risky, safe = np.round(losses % 1 * 1e4), np.floor(losses)
    assert_distributed(risky, np.cumsum(law(500, 0.3).pmf(np.arange(501))))
    assert_distributed(safe, np.cumsum(law(3000, 0.004).pmf(np.arange(3001))))
    covariance = 500 * 3000 * 0.004 * 0.7 / (1 + PRECISION)
    assert np.cov(risky, safe)[0, 1] == pytest.approx(covariance, rel=0.35)  # 3 standard errors


@pytest.mark.parametrize("driven", [False, True])
def test_cells_draw_apart_and_their_parts_together(driven):
    rows = [
        {"sector": sector, "segment": segment, "ead": 1, "lgd": 1, "count": 500}
        for segment in "xy"
        for sector in "ab"
    ]
    model = known(("a", "b"), driven=driven)
    losses = draws_of(model, rows, horizons=[1], paths=8000, drives_factors=driven)[0]
    one = law(1000).pmf(np.arange(1001))
    assert_distributed(losses, np.cumsum(np.convolve(one, one)))


def test_the_loss_kernel_agrees_with_its_twin_on_any_subset_of_paths():
    rows = [{"count": 30}, {"count": 20, "pd": 0.2}, {"count": 300, "pd": 0.01}]
    portfolio = cc.read_portfolio([{"sector": "a", "ead": 1, "lgd": 1} | row for row in rows])
    lender = build_loss_model(fitted_of(known()), portfolio, LossSettings(3, 0, None))
    drivers, numbers = np.empty((3, 0, 4000)), np.arange(4000)
    ours = draw(lender.book, drivers, numbers, 0, (1, 3)).losses
    assert_same_moments(ours, draw_twin(lender.book, drivers, np.random.default_rng(0), (1, 3)))
    some = draw(lender.book, drivers[..., ::7], numbers[::7].copy(), 0, (1,)).losses
    assert np.array_equal(some[0], ours[0, ::7])


def test_a_driving_portfolio_agrees_with_its_twin():
    fixed = {"A[frailty1]": 0.3, "B[frailty1]": 0.8, "defaults.precision": PRECISION}
    spec = {"factors": {"frailty": 1}, "defaults": FAMILY, "fixed": fixed}
    fitted = fitted_of(cc.fit(panel(("a", "b")), spec | {"estimation": {"starts": 1}}))
    rows = [{"sector": s, "ead": e, "lgd": 1, "count": 400} for e in (1, 2) for s in "ab"]
    lender = build_loss_model(
        fitted, cc.read_portfolio(rows), LossSettings(3, 0, None, drives=True)
    )
    inputs = lender.future.members[0].inputs
    universe = fitted.process.universe(inputs, np.zeros(1), lender.run_off)
    ours, theirs = (each(universe, 0, 0, 8000) for each in (simulate, simulate_twin))
    assert_same_moments(ours.drivers[1:, 0], theirs.drivers[1:, 0])
    assert_same_moments(ours.losses.sum(axis=1), theirs.losses.sum(axis=1))


def test_contagion_draws_the_family():
    spec = {
        "engine": "state_space",
        "defaults": FAMILY | {"terms": ["intercept", "contagion(sector)"]},
        "fixed": {"defaults.precision": PRECISION},
    }
    fitted = fitted_of(cc.fit(simulated.panel("defaults"), spec))
    future = fitted.future(4)
    inputs = fitted.process.plan(future.members[0].inputs, np.zeros(0))
    theirs = state_space_twin.simulate(inputs, fitted.drivers, 0, 4000)[-1]
    assert_same_moments(future.paths(0, 0, 4000).drivers[-1], theirs)


def test_joint_failure_is_the_tail_of_the_sum_over_cells_and_periods():
    shares = [0.02, 0.05, 0.1]
    answer = cc.joint_failure(known(), thresholds=shares, paths=1000)
    exact = law(FIRMS).sf(np.multiply(shares, FIRMS) - 1)
    np.testing.assert_allclose(answer.rows["probability"][-3:], exact, rtol=1e-5)
    np.testing.assert_allclose(answer.details["integrated"]["probability"], exact, rtol=1e-5)

    rng, alive = np.random.default_rng(0), np.full((2, 200_000), FIRMS)
    for _ in range(4):
        alive -= law(alive).rvs(random_state=rng)
    shares = [0.1, 0.15, 0.2]
    drawn = [np.mean(2 * FIRMS - alive.sum(axis=0) >= share * 2 * FIRMS) for share in shares]
    answer = cc.joint_failure(known(("a", "b"), "quarterly"), thresholds=shares, paths=1000)
    np.testing.assert_allclose(answer.rows["probability"][-3:], drawn, rtol=0.1)
    np.testing.assert_allclose(answer.details["integrated"]["probability"], drawn, rtol=0.1)


def test_diagnostics_and_backtests_judge_counts_by_the_family():
    counts, exact = panel().frame("defaults")["defaults"].to_numpy(), law(FIRMS)
    errors = cc.diagnostics(known()).details["errors"].drop_duplicates("period")
    assert (exact.cdf(counts - 1) - 1e-6 <= errors["pit"]).all()
    assert (errors["pit"] <= exact.cdf(counts) + 1e-6).all()

    spec = known().spec.model_dump(include={"defaults", "fixed"})
    forecasts = cc.backtest(
        panel(), specs={"ours": spec}, origins={"from": "1856"}, horizon=1, paths=1000
    )
    ours = forecasts.details["forecasts"].query("model == 'ours'").drop_duplicates("origin")
    np.testing.assert_allclose(ours["log_score"], exact.logpmf(counts[-3:]), rtol=1e-6)


def test_a_numeric_attribute_with_more_values_than_the_panels_is_warned_of():
    model = cc.fit(simulated.panel("defaults"), {"defaults": FAMILY | {"terms": ["sector", "age"]}})
    for ages, warned in (([1, 3, 6, 6], False), ([1, 2.5, 3.1, 6], True)):
        rows = [{"sector": "banks", "age": age, "ead": 1, "lgd": 1} for age in ages]
        answer = cc.simulate_losses(model, rows, horizons=[1], paths=1000)
        assert ("shared_variation_diversified" in {w.code for w in answer.warnings}) == warned


def test_a_precision_for_each_level_is_that_of_the_level_alone():
    both = panel(("a", "b"))
    spec = {"defaults": FAMILY | {"terms": ["sector"], "precision_by": "sector"}}
    model = cc.fit(both, spec)
    alone = cc.read_panel({"defaults": both.table("defaults").query("sector == 'b'")})
    level, precision = fitted_of(cc.fit(alone, {"defaults": FAMILY})).values
    found = model.parameters.set_index("name")["estimate"]
    assert found["defaults.precision[sector=b]"] == pytest.approx(precision, rel=1e-3)
    rows = [{"sector": "b", "count": 3000, "ead": 1, "lgd": 1}]
    losses = draws_of(cc.import_model(cc.export_model(model)), rows, horizons=[1], paths=4000)[0]
    assert_distributed(losses, np.cumsum(law(3000, expit(level), precision).pmf(np.arange(3001))))
    with pytest.raises(cc.InputError, match="does not go with the family binomial"):
        cc.fit(both, {"defaults": {"precision_by": "sector"}})


def test_a_family_must_suit_its_block():
    with pytest.raises(cc.InputError, match=r"choices are binomial.*beta_binomial"):
        cc.fit(panel(), {"defaults": {"family": "beta"}})
