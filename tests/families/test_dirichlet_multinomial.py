"""The Dirichlet-multinomial against SciPy, from estimation to every answer that counts moves."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from scipy.special import expit

import creditcycle as cc
from creditcycle.engines.score_driven.simulation import simulate, simulate_twin
from creditcycle.families.dirichlet_multinomial import DirichletMultinomial
from creditcycle.model import fitted_of
from creditcycle.risk.portfolio.draws import draw, draw_twin
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from tests.families.test_beta_binomial import assert_distributed, assert_same_moments, law
from tests.risk.portfolio.books import draws_of

FAMILY = {"family": "dirichlet_multinomial"}
RATINGS, PRECISION, FIRMS = ("A", "B"), 60.0, 1000
CUTOFFS = np.array([[2.0, 4.5], [-2.0, 2.5]])
FIXED = {"transitions.precision": PRECISION} | {
    f"transitions.cutoff[{a},{b}]": CUTOFFS[i, j]
    for (i, a), (j, b) in product(enumerate(RATINGS), repeat=2)
}
PD = expit(-CUTOFFS[1, 1])


def means(cutoffs, signal=0.0):
    return np.diff(expit(cutoffs - signal), prepend=0, append=1)


@cache
def counts():  # (periods, from, to)
    rng = np.random.default_rng(2)
    return np.array(
        [
            [rng.multinomial(FIRMS, rng.dirichlet(PRECISION * means(own))) for own in CUTOFFS]
            for _ in range(40)
        ]
    )


@cache
def panel():
    keys = product(map(str, range(1900, 1940)), RATINGS, (*RATINGS, "D"))
    table = pd.DataFrame(keys, columns=["period", "from", "to"]).assign(count=counts().ravel())
    return cc.read_panel({"transitions": table}, {"frequency": "annual", "ratings": RATINGS})


@cache
def known(reaction=None):
    spec = {"transitions": FAMILY, "fixed": FIXED, "factors": {}}
    if reaction:
        dynamics = {"A[frailty1]": reaction, "B[frailty1]": 0.7, "transitions[frailty1]": 1.0}
        spec = {"transitions": FAMILY | {"terms": ["frailty"]}, "fixed": FIXED | dynamics}
        spec["factors"] = {"frailty": 1}
    return cc.fit(panel(), spec)


def log_likelihood(moves, alpha):
    """Without the multinomial coefficient."""
    orders = special.gammaln(FIRMS + 1) - special.gammaln(moves + 1).sum(axis=-1)
    return stats.dirichlet_multinomial.logpmf(moves, alpha, FIRMS) - orders


@pytest.mark.parametrize("precision", [60.0, 1e3, 1e5])
def test_the_information_is_near_the_variance_of_the_score(precision):
    family = DirichletMultinomial()
    for firms, cutoffs in product((1, 30, 300), (*CUTOFFS, np.array([6.0, 9.0]))):
        moves = np.array(
            [(a, b, firms - a - b) for a in range(firms + 1) for b in range(firms + 1 - a)]
        )
        terms = family.terms(np.zeros(()), np.append(cutoffs, precision), moves.astype(float))
        chances = stats.dirichlet_multinomial.pmf(moves, precision * means(cutoffs), firms)
        assert terms.curvature[0] == pytest.approx(chances @ terms.score**2, rel=0.07)


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_static_estimates_maximise_scipys_likelihood(engine):
    def loss(x):
        alphas = np.exp(x[4]) * means(x[:4].reshape(2, 2))
        return -log_likelihood(counts(), alphas).sum()

    best = optimize.minimize(loss, [*CUTOFFS.flat, 4.0])
    model = cc.fit(panel(), {"engine": engine, "transitions": FAMILY})
    assert model.fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    found = model.parameters.set_index("name")["estimate"]["transitions.precision"]
    assert found == pytest.approx(np.exp(best.x[4]), rel=1e-3)


def test_each_rating_may_have_its_own_precision():
    best = optimize.minimize(
        lambda x: -log_likelihood(counts()[:, 1], np.exp(x[2]) * means(x[:2])).sum(), [-2, 2.5, 4]
    )
    model = cc.fit(panel(), {"transitions": FAMILY | {"precision_by": "rating"}})
    found = model.parameters.set_index("name")["estimate"]["transitions.precision[B]"]
    assert found == pytest.approx(np.exp(best.x[2]), rel=1e-3)


def test_the_state_space_likelihood_is_the_integral_over_the_factor():
    spec = {
        "engine": "state_space",
        "factors": {"frailty": 1},
        "transitions": FAMILY | {"terms": ["frailty"]},
        "fixed": FIXED | {"transitions[frailty1]": 0.3, "phi[frailty1]": 0.0},
    }
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    logs = [log_likelihood(counts(), PRECISION * means(CUTOFFS, 0.3 * x)).sum(1) for x in nodes]
    exact = special.logsumexp(logs, axis=0, b=weights[:, None] / weights.sum()).sum()
    assert cc.fit(panel(), spec).fit.log_likelihood == pytest.approx(exact, abs=0.02)


BOOKS = {
    "one row": [{"count": 3000}],
    "pools and a crowd": [{"count": 200}] * 10 + [{"count": 1000}],
    "half with own PDs": [{"count": 1500}, {"count": 1500, "pd": PD}],
}


@pytest.mark.parametrize("book", BOOKS)
def test_a_big_book_does_not_diversify_the_variation_away(instruction_set, book):
    rows = [{"rating": "B", "ead": 1, "lgd": 1} | row for row in BOOKS[book]]
    losses = draws_of(known(), rows, horizons=[1], paths=6000)[0]
    assert_distributed(losses, np.cumsum(law(3000, PD).pmf(np.arange(3001))))


@pytest.mark.parametrize("driven", [False, True])
def test_those_who_arrive_in_a_rating_share_its_draw(driven):
    rng, held = np.random.default_rng(0), np.full((8000, 2), 800)
    for _ in range(3):
        moved = [
            rng.multinomial(firms, rng.dirichlet(PRECISION * means(own), len(held)))
            for firms, own in zip(held.T, CUTOFFS, strict=True)
        ]
        held = np.sum(moved, axis=0)[:, :2]
    rows = [
        {"rating": rating, "segment": segment, "ead": 1, "lgd": 1, "count": count}
        for rating in RATINGS
        for segment, count in (("x", 200), ("y", 600))
    ]
    losses = draws_of(known(1e-9), rows, horizons=[3], paths=8000, drives_factors=driven)
    assert stats.ks_2samp(losses[0], 1600 - held.sum(axis=1)).pvalue > 1e-3


@pytest.mark.parametrize("spreads", [None, {"A": 0.01, "B": 0.2}])
def test_the_loss_kernel_agrees_with_its_twin(spreads):
    rows = [{"count": 30}, {"count": 260, "rating": "A"}]
    rows += [{"count": 30, "pd": pd} for pd in (0.3, 0.15, 0.02)]
    portfolio = cc.read_portfolio(
        [{"rating": "B", "ead": 1, "lgd": 1, "maturity": 5} | r for r in rows]
    )
    settings = LossSettings(2, 0, None, spreads=spreads)
    book = build_loss_model(fitted_of(known()), portfolio, settings).book
    drivers = np.empty((2, 0, 2000))
    ours = draw(book, drivers, np.arange(2000), 0, (1, 2)).losses
    assert_same_moments(ours, draw_twin(book, drivers, np.random.default_rng(0), (1, 2)))


def test_a_driving_portfolio_agrees_with_its_twin():
    fitted = fitted_of(known(0.3))
    rows = [{"rating": r, "ead": e, "lgd": 1, "count": 400} for e in (1, 2) for r in RATINGS]
    settings = LossSettings(3, 0, None, drives=True)
    lender = build_loss_model(fitted, cc.read_portfolio(rows), settings)
    universe = fitted.process.universe(lender.future.members[0].inputs, np.zeros(1), lender.run_off)
    ours, theirs = (each(universe, 0, 0, 6000) for each in (simulate, simulate_twin))
    assert_same_moments(ours.drivers[1:, 0], theirs.drivers[1:, 0])
    assert_same_moments(ours.losses.sum(axis=1), theirs.losses.sum(axis=1))


def test_forecasts_are_the_powers_of_the_mean_matrix_also_under_parameter_draws():
    matrix = np.vstack([means(CUTOFFS), [0, 0, 1]])
    exact = np.linalg.matrix_power(matrix, 3)[:2, 2]
    rows = cc.forecast(known(), horizons=[3], paths=1000).rows
    np.testing.assert_allclose(rows["pd"], exact, rtol=1e-9)
    model = cc.fit(
        panel(),
        {
            "transitions": FAMILY,
            "estimation": {"priors": "weak", "parameter_draws": 32, "starts": 1},
        },
    )
    drawn, plain = (
        cc.forecast(model, horizons=[3], paths=1000, parameters=each).rows["pd"]
        for each in ("uncertain", "estimated")
    )
    np.testing.assert_allclose(drawn, plain, rtol=0.03)


def test_joint_failure_diagnostics_and_backtests_judge_counts_by_the_family():
    exact, shares, defaults = law(FIRMS, PD), np.array([0.05, 0.1, 0.2]), counts()[:, 1, 2]
    answer = cc.joint_failure(known(), thresholds=list(shares), where={"rating": "B"}, paths=1000)
    np.testing.assert_allclose(answer.rows["probability"][-3:], exact.sf(shares * FIRMS - 1), 1e-5)

    errors = cc.diagnostics(known()).details["errors"].query("group == 'B'")
    for move, seen, chance in (
        ("defaults", defaults, PD),
        ("upgrades", counts()[:, 1, 0], expit(-2)),
    ):
        pit, cdf = errors["pit"][errors["variable"] == move], law(FIRMS, chance).cdf
        assert ((cdf(seen - 1) - 1e-6 <= pit) & (pit <= cdf(seen) + 1e-6)).all()

    specs = {"ours": {"transitions": FAMILY, "fixed": FIXED}}
    tested = cc.backtest(panel(), specs=specs, origins={"from": "1936"}, horizon=1, paths=1000)
    ours = tested.details["forecasts"].query("model == 'ours' and group == 'B'")
    np.testing.assert_allclose(ours["log_score"], exact.logpmf(defaults[-3:]), rtol=1e-6)
