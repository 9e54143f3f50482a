"""The loss kernel's samplers against exact distributions, and the kernel against its twin."""

from functools import reduce

import numpy as np
import pytest
from scipy import stats

from creditcycle import read_portfolio
from creditcycle.model import fitted_of
from creditcycle.risk.portfolio import book
from creditcycle.risk.portfolio.draws import draw, draw_twin
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from tests.risk.portfolio.books import (
    SPREADS,
    assert_follows,
    draws_of,
    letters_model,
    migration_model,
    seniority_model,
    static_model,
    varied,
)

MIXED = [
    {"rating": "CCC", "ead": 1, "count": 5, "maturity": 4},
    {"rating": "B", "ead": 3, "count": 2, "maturity": 0.6, "seniority": "junior"},
    {"rating": "B", "ead": 4, "obligor": "a", "maturity": 2},
    {"rating": "B", "ead": 2, "obligor": "a", "maturity": 0.3, "lgd": 0.9},
    {"rating": "BB", "ead": 9, "maturity": 6, "seniority": "senior"},
    {"pd": 0.30, "ead": 2, "count": 3},
    {"pd": 0.27, "ead": 5, "maturity": 1},
]


@pytest.fixture(params=["pools", "crowds"])
def either_way(request, monkeypatch):
    """Rows with a count are spelled out in pools, or only their numbers are drawn."""
    if request.param == "crowds":
        monkeypatch.setattr(book, "_largest_spelled_out", lambda count: 1)


def lender_of(model, rows, steps, **terms):
    return build_loss_model(
        fitted_of(model), read_portfolio(rows), LossSettings(steps, 0, None, **terms)
    )


@pytest.mark.parametrize("spreads", [None, SPREADS])
@pytest.mark.parametrize("model", [migration_model, seniority_model, letters_model])
def test_the_kernel_agrees_with_its_twin(instruction_set, either_way, model, spreads):
    spreads = spreads and dict.fromkeys(model().panel.ratings, 0.005) | spreads
    loss_model = lender_of(model(), MIXED, 14, spreads=spreads, discount_rate=0.3)
    # A few wild paths, each many times over, so that what differs is the obligors' draws.
    drivers = np.tile(3 * loss_model.future.paths(0, 0, 5).drivers, 999)
    ours = draw(loss_model.book, drivers, np.arange(drivers.shape[2]), 1, (3, 14)).losses
    theirs = draw_twin(loss_model.book, drivers, np.random.default_rng(1), (3, 14))
    for a, b in zip(ours, theirs, strict=True):
        assert stats.ks_2samp(a.round(9), b.round(9)).pvalue > 1e-3
        difference = a - b
        assert abs(difference.mean()) < 4 * difference.std() / np.sqrt(len(a))


@pytest.mark.parametrize("model", [migration_model, seniority_model])
def test_a_path_loses_the_same_in_any_company_and_at_any_horizon(
    instruction_set, either_way, model
):
    rows = [*MIXED, {"rating": "CCC", "ead": 0.01, "count": 9000, "maturity": 2}]
    loss_model = lender_of(model(), rows, 14, spreads=SPREADS)
    drivers, some = loss_model.future.paths(0, 0, 50).drivers, np.array([41, 3, 17])
    together = draw(loss_model.book, drivers, np.arange(50), 1, (5, 14)).losses
    alone = draw(loss_model.book, drivers[..., some], some, 1, (5,), itemised=True)
    np.testing.assert_allclose(alone.losses[0], together[0, some], rtol=1e-12)
    np.testing.assert_allclose(np.bincount(alone.path, alone.loss), alone.losses[0], rtol=1e-12)


def test_a_worse_path_has_the_same_defaults_and_more():
    loss_model = lender_of(migration_model(), varied(300), 12)

    def defaulted(frailty):
        drivers = np.zeros((12, 6, 40))
        drivers[:, 4] = frailty
        drawn = draw(loss_model.book, drivers, np.arange(40), 0, (12,), itemised=True)
        return set(zip(drawn.path, drawn.account, strict=True))

    assert defaulted(0.0) < defaulted(0.5)


@pytest.mark.parametrize(("count", "pd"), [(1, 0.3), (40, 0.999), (200, 0.02), (4000, 1e-6)])
def test_a_static_models_defaults_are_binomial(either_way, count, pd):
    rows = [{"ead": 1, "lgd": 1, "count": count}]
    draws = draws_of(static_model(pd), rows, horizons=[1, 3], paths=100_000)
    for years, defaults in zip((1, 3), draws, strict=True):
        assert_follows(
            defaults, stats.binom.pmf(np.arange(count + 1), count, 1 - (1 - pd) ** years)
        )


def test_the_far_tail_of_the_defaults_is_binomial():
    rows = [{"ead": 1, "lgd": 1, "count": 50}]
    (defaults,) = draws_of(static_model(0.01), rows, paths=3_000_000, levels=[0.99999])
    for least in (4, 5, 6, 7):  # down to a chance of 7 in 10 million
        chance = stats.binom.sf(least - 1, 50, 0.01)
        assert stats.binomtest(int(np.sum(defaults >= least)), len(defaults), chance).pvalue > 1e-3


@pytest.mark.parametrize("pds", [[0.2] * 8, [0.9, 0.3, 0.29, 0.27, 0.25, 0.22, 0.05, 0.001]])
def test_each_set_of_obligors_defaults_with_its_own_probability(pds):
    """Exposures are powers of two, so a loss spells out who defaulted. The second case thins."""
    own = len(set(pds)) > 1
    rows = [{"ead": 2**k, "lgd": 1} | ({"pd": pd} if own else {}) for k, pd in enumerate(pds)]
    draws = draws_of(static_model(0.2), rows, horizons=[1, 2], paths=200_000)
    for years, sets in zip((1, 2), draws, strict=True):
        survives = [(1 - pd) ** years for pd in reversed(pds)]
        assert_follows(sets, reduce(np.kron, [[s, 1 - s] for s in survives]))


def test_more_obligors_than_a_pool_holds_are_all_at_risk():
    count = 2 * book.MOST_IN_POOL + 5
    loss_model = lender_of(static_model(0.05), [{"ead": 1, "lgd": 1}] * count, 1)
    drawn = draw(loss_model.book, np.empty((1, 0, 400)), np.arange(400), 0, (1,), itemised=True)
    assert len(set(zip(drawn.path, drawn.account, strict=True))) == len(drawn.path)
    times = np.bincount(drawn.account, minlength=count)
    assert_follows(times, stats.binom.pmf(np.arange(401), 400, 0.05))


@pytest.mark.parametrize(("mean", "precision"), [(0.45, 2.5), (0.1, 0.8), (0.8, 60.0)])
def test_an_lgd_is_a_beta_draw_in_its_tails_too(mean, precision):
    loss_model = lender_of(
        static_model(1 - 1e-12, mean, precision), [{"ead": 1, "count": 250}] * 4, 1
    )
    lgds = draw(
        loss_model.book, np.empty((1, 0, 1000)), np.arange(1000), 0, (1,), itemised=True
    ).loss
    assert len(lgds) == 1_000_000
    edges = [0, 1e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 50), 1 - 1e-3, 1 - 1e-4, 1 - 1e-5, 1]
    cuts = stats.beta.ppf(edges[1:-1], mean * precision, (1 - mean) * precision)
    assert_follows(np.searchsorted(cuts, lgds), np.diff(edges))


def test_many_lgds_drawn_as_one_have_the_distribution_of_their_sum(monkeypatch):
    """At 33 defaults, the fewest that are ever drawn as one."""
    monkeypatch.setattr(book, "_largest_spelled_out", lambda count: 1)
    model = static_model(1 - 1e-12, 0.3, 2.5)
    (ours,) = draws_of(model, [{"ead": 1, "count": 33}], paths=100_000)
    exact = np.random.default_rng(0).beta(0.75, 1.75, (100_000, 33)).sum(axis=1)
    assert stats.ks_2samp(ours, exact).pvalue > 1e-3
    assert np.quantile(ours, 0.999) == pytest.approx(np.quantile(exact, 0.999), rel=0.01)


def test_ten_billion_obligors_have_the_right_mean_and_variance():
    (losses,) = draws_of(static_model(0.02, 0.4, 3.0), [{"ead": 1, "count": 1e10}], paths=20_000)
    variance = 1e10 * (0.02 * (0.4**2 + 0.4 * 0.6 / 4) - 0.008**2)
    assert stats.kstest(losses, stats.norm(1e10 * 0.008, np.sqrt(variance)).cdf).pvalue > 1e-3
