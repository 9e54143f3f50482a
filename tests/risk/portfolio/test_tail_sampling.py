"""Tail sampling against quadrature, and its errors against the spread over seeds."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from creditcycle import fit, read_panel, read_portfolio, simulate_losses
from creditcycle.model import fitted_of
from creditcycle.risk.portfolio import LossRequest, LossSimulation, contributions
from creditcycle.risk.portfolio.draws import Twist
from creditcycle.risk.portfolio.feedback import LossSettings, build_loss_model
from creditcycle.risk.portfolio.measures import effective_size
from creditcycle.simulation.paths import CHUNK
from creditcycle.simulation.shifts import Noise
from creditcycle.work import no_progress
from tests import simulated
from tests.model.test_pool import models as pool_and_members
from tests.risk.portfolio.books import (
    PAPER,
    SPREADS,
    migration_model,
    one_factor_model,
    static_model,
    varied,
)

REGION = [{"region": "r0", "ead": 1, "lgd": 1, "count": 900}]
FACTOR = np.linspace(-8, 8, 321)
CHANCES = stats.norm.pdf(FACTOR) / stats.norm.pdf(FACTOR).sum()


def lumpy(intercept, small, huge):
    """`small` loans that lose 1 and one that loses `huge`. Returns the model, the rows, and the
    exact chance of each whole loss: without the huge loan's default, and with it."""
    rows = [
        {"ead": 1, "lgd": 1, "count": small, "segment": "small"},
        {"ead": huge, "lgd": 1, "segment": "huge"},
    ]
    pds, losses = expit(intercept + 0.6 * FACTOR), np.arange(small + huge + 1)[:, None]
    without = stats.binom.pmf(losses, small, pds) @ (CHANCES * (1 - pds))
    with_it = stats.binom.pmf(losses - huge, small, pds) @ (CHANCES * pds)
    return one_factor_model(intercept, 0.6), rows, without, with_it


def exact_figures(without, with_it, huge, level):
    chances, losses = without + with_it, np.arange(len(without))
    var = int(np.searchsorted(np.cumsum(chances), level))
    inside = (losses > var) + (losses == var) * (chances[: var + 1].sum() - level) / chances[var]
    shortfall, of_huge = (inside @ x / (1 - level) for x in (losses * chances, huge * with_it))
    figures = {"mean": losses @ chances, "value_at_risk": var, "expected_shortfall": shortfall}
    return figures | {"huge": of_huge, "small": shortfall - of_huge}


def figures_of(result):
    found = result.rows.iloc[-1].to_dict()
    for row in result.details["contributions"]["segments"].itertuples():
        found |= {
            row.segment: row.expected_shortfall,
            f"{row.segment}_se": row.expected_shortfall_se,
        }
    return found


@pytest.mark.parametrize(
    ("intercept", "small", "huge", "level"),
    [
        pytest.param(-4.0, 5000, 2, 0.9999, id="granular"),
        pytest.param(-4.0, 250, 60, 0.999, id="the tail needs the huge loan"),
        pytest.param(-8.3, 20_000, 300, 0.999, id="the huge loan is a third of the tail"),
    ],
)
def test_no_bias_and_honest_errors(intercept, small, huge, level):
    model, rows, without, with_it = lumpy(intercept, small, huge)
    held, options = read_portfolio(rows), {"levels": [level], "paths": 2048, "method": "tail"}
    runs = pd.DataFrame(
        figures_of(simulate_losses(model, held, seed=k, **options)) for k in range(64)
    )
    for name, exact in exact_figures(without, with_it, huge, level).items():
        spread, stated = runs[name].std(), np.sqrt(np.mean(runs[f"{name}_se"] ** 2))
        if name == "value_at_risk":  # it comes in whole steps, and so is biased by part of one
            assert abs(runs[name].mean() - exact) < 0.5 + 4 * spread / 8
            assert abs(stated - spread) < 0.35 * max(spread, 1)
        elif name == "huge" and spread < 0.01 * huge:  # it is in nearly every path of the tail
            assert runs[name].mean() == pytest.approx(exact, abs=0.005 * huge)
        else:
            assert abs(runs[name].mean() - exact) < 4 * spread / 8
            # The spread of 64 runs is itself known to 9%.
            assert stated == pytest.approx(spread, rel=0.35)
    # As many plain paths would leave two, at most, in the tail.
    assert runs["effective_tail_paths"].median() > 25


def test_independent_defaults_reach_a_level_of_one_in_ten_million():
    rows = [{"ead": 1, "lgd": 1, "count": 200}]
    options = {"horizons": [1, 2], "levels": [0.9, 1 - 1e-7], "method": "tail", "paths": 10_000}
    result = simulate_losses(static_model(0.03), rows, **options)
    chances = stats.binom.pmf(np.arange(201), 200, 1 - 0.97**2)
    for _, row in result.rows.query("horizon == 2").iterrows():
        exact = exact_figures(chances, 0 * chances, 0, row["level"])["expected_shortfall"]
        assert (
            abs(row["expected_shortfall"] - exact) < 4 * row["expected_shortfall_se"] < 0.04 * exact
        )


def test_the_draws_with_their_weights_give_the_figures():
    rows = [row | {"segment": row["rating"]} for row in varied(200)]
    result = simulate_losses(migration_model(), rows, method="tail", paths=8001)
    draws, row = result.details["draws"].sort_values("loss_12"), result.rows.iloc[-1]
    losses, weights = draws["loss_12"].to_numpy(), draws["weight"].to_numpy()
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-12)
    assert weights @ losses == pytest.approx(row["mean"])
    assert losses[np.searchsorted(np.cumsum(weights), 0.999)] == row["value_at_risk"]
    assert result.details["effective_sample_size"] == pytest.approx(1 / (weights @ weights))
    for shares in (
        result.details["contributions"]["segments"],
        result.details["obligor_contributions"],
    ):
        assert shares["expected_shortfall"].sum() == pytest.approx(row["expected_shortfall"])
    (histogram,) = result.details["histograms"]
    found = np.histogram(losses, histogram["edges"], weights=weights)[0]
    assert histogram["shares"] == pytest.approx(found, abs=1e-12)
    assert sum(histogram["counts"]) == 8001
    assert row["effective_tail_paths"] == pytest.approx(
        effective_size(weights[losses > row["value_at_risk"]])
    )


@cache
def score_driven(block, family, *others):
    tables = simulated.tables(block, *others)
    if family == "rate":
        table = tables[block]
        tables[block] = table.assign(rate=table["defaults"] / 120).drop(columns="defaults")
    if family == "inflated_beta":
        tables["lgd"].loc[::4, "lgd"], tables["lgd"].loc[1::7, "lgd"] = 0.0, 1.0
    spec = {"engine": "score_driven", "factors": {"frailty": 1}, block: {"family": family}}
    if block == "macro":
        spec |= {"factors": {"macro": 1, "frailty": 1}, block: {"distribution": family}}
    return simulated.plausible_model(read_panel(tables, simulated.OPTIONS), spec)


@pytest.mark.parametrize(
    "model",
    [
        migration_model,
        lambda: score_driven("defaults", "beta_binomial"),
        lambda: score_driven("defaults", "rate"),
        lambda: score_driven("transitions", "dirichlet_multinomial"),
        lambda: score_driven("lgd", "inflated_beta", "defaults"),
        lambda: score_driven("macro", "student_t", "defaults"),
        lambda: fit(
            simulated.panel("macro", "defaults"),
            {
                "engine": "state_space",
                "factors": {"frailty": 1},
                "defaults": {"terms": ["intercept", "frailty", "lag(jobs, 1)"]},
            },
        ),
        lambda: pool_and_members()[0],
    ],
)
def test_a_shift_has_the_likelihood_ratio_that_it_reports(model):
    """Then the ratio has a mean of 1 on plain paths, and so has its inverse on shifted ones."""
    future, applied = fitted_of(model()).future(3), np.arange(CHUNK) % 2 == 0
    means = []
    for batch in future.shifted([None] * len(future.members), applied).batches(0, 0):
        noise = batch.paths.recorded.noise
        sources = max(sum(np.count_nonzero(each.std(axis=-1)) for each in noise), 1)
        means.append(
            Noise(*(0.7 / np.sqrt(sources) / np.maximum(each.std(axis=-1), 1) for each in noise))
        )
    shifted = future.shifted(means, applied)
    ratios = np.concatenate([shifted.paths(1, k, 30 * CHUNK).log_ratio for k in range(30)])
    assert ratios[::2].mean() - ratios[1::2].mean() > 0.1
    for values in (np.exp(-ratios[::2]), np.exp(ratios[1::2])):
        assert abs(values.mean() - 1) < 4 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize(
    "model", [migration_model, lambda: score_driven("transitions", "dirichlet_multinomial")]
)
def test_twisted_defaults_have_the_models_distribution_once_weighted(model, instruction_set):
    """With pools, a crowd, own PDs and maturities, at horizons before, at and after the twist's."""
    rating = fitted_of(model()).design.ratings[-1]
    rows = [
        {"rating": rating, "ead": 1.0 + k**2 / 50, "maturity": 0.1 * k + 0.2} for k in range(30)
    ]
    rows += [{"rating": rating, "ead": 0.1, "count": 300}]
    rows += [{"rating": rating, "pd": 0.02 * 1.2**k, "ead": 5.0} for k in range(6)]
    held, paths = read_portfolio([row | {"lgd": 0.5} for row in rows]), 30_000
    loss_model = build_loss_model(fitted_of(model()), held, LossSettings(6, 0, None, twisted=True))
    basis = np.repeat(loss_model.future.paths(0, 0, 1).drivers, paths, axis=2)
    plain, twisted = (
        loss_model.draw(basis, k * paths + np.arange(paths), (2, 4, 6), twist=twist)
        for k, twist in enumerate((None, Twist(4, 8.0, np.ones(paths))))
    )
    assert twisted.losses[1].mean() > 1.2 * plain.losses[1].mean()
    weights = np.exp(-twisted.log_ratio)
    for ours, theirs in zip(
        [weights, *(weights * twisted.losses)], [np.ones(paths), *plain.losses], strict=True
    ):
        assert abs(ours.mean() - theirs.mean()) < 4 * np.sqrt((ours.var() + theirs.var()) / paths)


@pytest.mark.parametrize(
    ("model", "rows", "options"),
    [
        (migration_model, PAPER, {"drives_factors": True, "horizons": [6]}),
        (migration_model, [row | {"maturity": 3} for row in PAPER], {"spreads": SPREADS}),
        (
            migration_model,
            PAPER,
            {"scenario": [{"period": "2010-03", "ip": -5.0}], "horizons": [4]},
        ),
        (lambda: pool_and_members()[0], REGION, {}),
        (lambda: pool_and_members()[1][1], REGION, {"parameters": "uncertain"}),
    ],
)
def test_it_agrees_with_plain_paths(model, rows, options):
    asked = partial(simulate_losses, model(), rows, levels=[0.99], **options)
    plain = asked(paths=16_000).rows.iloc[0]
    tails = pd.concat(asked(method="tail", paths=4000, seed=seed).rows for seed in range(4))
    tail = tails.iloc[0]
    for name in ("mean", "std", "value_at_risk", "expected_shortfall"):
        assert abs(plain[name] - tail[name]) < 4 * np.hypot(plain[f"{name}_se"], tail[f"{name}_se"])
    # Plain paths would have 40. One run's count varies by a sixth, with its pilot's choice.
    assert tails["effective_tail_paths"].mean() > 160


def test_workers_and_the_shortlist_change_nothing(monkeypatch):
    request = LossRequest(horizons=(2, 3), method="tail", paths=3000, contributions={"horizon": 2})
    held = read_portfolio(varied(100))
    whole = simulate_losses(migration_model(), held, request)
    monkeypatch.setattr("creditcycle.risk.portfolio.simulation._CHUNKS_A_PART", 2)
    monkeypatch.setattr(contributions, "MOST_SHORTLISTED_BYTES", 0)
    pieces = [LossSimulation(migration_model(), held, request).run(k, no_progress) for k in (0, 1)]
    merged = LossSimulation(migration_model(), held, request).merge(pieces, no_progress)
    assert merged.rows.equals(whole.rows)
    ours, theirs = (each.details["obligor_contributions"] for each in (merged, whole))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)
    assert ours["expected_shortfall"].sum() == pytest.approx(whole.rows["expected_shortfall"][1])


def test_a_book_that_cannot_lose_has_no_loss():
    result = simulate_losses(static_model(0.03), [{"ead": 1, "lgd": 0}], method="tail", paths=100)
    assert result.rows["mean"].eq(0).all() and not result.rows["expected_shortfall"].any()
