"""Loss simulations against closed forms, and their errors against the spread over seeds."""

from bisect import bisect_left

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from creditcycle import (
    InputError,
    LimitError,
    fit,
    impulse_responses,
    read_portfolio,
    scores,
    simulate_losses,
    transition_matrix,
)
from creditcycle.risk.portfolio import LossRequest, LossSimulation, contributions, measures, slices
from creditcycle.work import no_progress
from tests.cases import case_model, case_panel
from tests.notices import codes
from tests.risk.portfolio.books import (
    PAPER,
    SPREADS,
    draws_of,
    migration_model,
    one_factor_model,
    seniority_model,
    static_model,
    varied,
)

FIGURES = ("mean", "std", "value_at_risk", "expected_shortfall")


def assert_near(row, figure, expected, error=0.0):
    assert abs(row[figure] - expected) <= 4 * np.hypot(row[f"{figure}_se"], error)


def tail_of(losses, chances, level):
    """The exact value at risk and expected shortfall of a discrete loss."""
    var = losses[np.searchsorted(np.cumsum(chances), level)]
    return var, var + np.maximum(losses - var, 0) @ chances / (1 - level)


def test_a_static_model_gives_the_binomial_figures():
    rows = [{"ead": 10, "lgd": 0.4, "count": 300}]
    result = simulate_losses(static_model(0.03), rows, horizons=[1, 2], levels=[0.95, 0.99])
    for _, row in result.rows.iterrows():
        defaults = stats.binom(300, 1 - 0.97 ** row["horizon"])
        var, shortfall = tail_of(4 * np.arange(301), defaults.pmf(np.arange(301)), row["level"])
        exact = (4 * defaults.mean(), 4 * defaults.std(), var, shortfall)
        for figure, expected in zip(FIGURES, exact, strict=True):
            assert_near(row, figure, expected)
    assert list(result.rows["period"]) == ["2020", "2020", "2021", "2021"]
    assert result.warnings[0].code == "no_systematic_risk"


@pytest.mark.parametrize("count", [200, 100_000])
def test_a_large_one_factor_portfolio_has_the_quantile_that_quadrature_gives(count):
    rows = [{"ead": 1, "lgd": 1, "count": count}]
    result = simulate_losses(one_factor_model(-4.0, 0.6), rows, paths=200_000)
    factor = np.linspace(-8, 8, 1601)
    weights, pds = stats.norm.pdf(factor) * 0.01, expit(-4.0 + 0.6 * factor)

    def below(k):
        return weights @ stats.binom.cdf(k, count, pds)

    for _, row in result.rows.iterrows():
        var = bisect_left(range(count), row["level"], key=below)
        # The mean of (X − v)₊ for a binomial X.
        excess = count * pds * stats.binom.sf(var - 1, count - 1, pds)
        excess -= var * stats.binom.sf(var, count, pds)
        assert_near(row, "value_at_risk", var)
        assert_near(row, "expected_shortfall", var + weights @ excess / (1 - row["level"]))
        assert_near(row, "mean", count * weights @ pds)


def corporates():
    rows = varied(60)
    rows += [{"id": f"P{k}", "pd": 0.002 * 1.5**k, "ead": 2.0} for k in range(12)]
    rows += [{"id": "Q", "rating": "BB", "pd": 0.2, "ead": 3.0, "lgd": 0.9}]
    return rows


def industries():
    cells = (
        case_panel("frailty").table("defaults").drop(columns=["period", "exposures", "defaults"])
    )
    rows = cells.drop_duplicates().assign(ead=2.0, lgd=0.6).to_dict("records")
    return [row | {"id": str(k)} | ({} if k % 3 else {"pd": 0.04}) for k, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("model", "rows", "options"),
    [
        (migration_model, corporates, {"start": {"period": "2001-06"}}),
        (seniority_model, corporates, {"scenario": [{"period": "2010-03", "ip": -5.0}]}),
        (lambda: case_model("migration", "spec_state_space_fixed"), corporates, {}),
        (lambda: case_model("frailty", "spec_fixed"), industries, {}),
    ],
)
def test_the_mean_loss_is_the_sum_of_the_scores(model, rows, options):
    rows = [row | ({} if "lgd" in model().spec.blocks else {"lgd": 0.5}) for row in rows()]
    scored = scores(model(), exposures=rows, horizon=18, paths=20_000, **options).rows
    row = simulate_losses(model(), rows, horizons=[18], paths=20_000, **options).rows.iloc[0]
    # Both ride on the same factor paths, so the simulation's own error is generous.
    assert_near(row, "mean", scored["expected_loss"].sum())


def test_the_standard_errors_match_the_spread_over_seeds():
    rows = [row | {"segment": row["rating"]} for row in varied(120)]
    held, runs = read_portfolio(rows), []
    for seed in range(100):
        result = simulate_losses(
            migration_model(), held, horizons=[4], levels=[0.95], paths=2048, seed=seed
        )
        shares = result.details["contributions"]["segments"].set_index("segment")
        runs.append(result.rows.iloc[0].to_dict())
        for rating in ("B", "CCC"):
            runs[-1][rating] = shares.loc[rating, "expected_shortfall"]
            runs[-1][f"{rating}_se"] = shares.loc[rating, "expected_shortfall_se"]
    runs = pd.DataFrame(runs)
    for figure in (*FIGURES, "B", "CCC"):
        # The spread of 100 runs is itself known to 7%.
        assert np.sqrt(np.mean(runs[f"{figure}_se"] ** 2)) == pytest.approx(
            runs[figure].std(), rel=0.22
        )


def test_the_error_of_a_quantile_between_two_steps_of_a_discrete_loss_is_not_zero():
    rng = np.random.default_rng(0)
    losses = 1.0 * (rng.random((300, 5000)) < 0.0105)
    runs = pd.DataFrame(measures.Distribution(each).tail(0.99) for each in losses)
    errors = np.sqrt(np.mean(runs["value_at_risk_se"] ** 2))
    assert errors == pytest.approx(runs["value_at_risk"].std(), rel=0.25)


@pytest.mark.parametrize("options", [{}, {"drives_factors": True, "contributions": {}}])
def test_threads_and_the_order_of_parts_change_nothing(monkeypatch, options):
    monkeypatch.setattr("creditcycle.risk.portfolio.simulation._CHUNKS_A_PART", 2)
    request = LossRequest(horizons=(2, 5), levels=(0.9,), paths=5000, seed=3, **options)
    held, results = read_portfolio(PAPER), []
    for threads in ("1", "3"):
        monkeypatch.setenv("CREDITCYCLE_THREADS", threads)
        # Each part on a worker of its own, the last first.
        pieces = [
            LossSimulation(migration_model(), held, request).run(part, no_progress)
            for part in (2, 1, 0)
        ]
        results.append(
            LossSimulation(migration_model(), held, request).merge(pieces[::-1], no_progress)
        )
    monkeypatch.setattr("creditcycle.risk.portfolio.simulation._CHUNKS_A_PART", 64)
    monkeypatch.setattr(slices, "slice_size", lambda effort: 32)
    whole = simulate_losses(migration_model(), held, request)
    for result in results:
        assert result.rows.equals(whole.rows)
        assert result.details["draws"].equals(whole.details["draws"])
    assert (
        results[0]
        .details["obligor_contributions"]
        .equals(results[1].details["obligor_contributions"])
    )
    assert not simulate_losses(migration_model(), held, request, seed=4).rows.equals(whole.rows)


@pytest.mark.parametrize(
    "options",
    [
        {"levels": [0.9, 0.9877]},
        {"spreads": SPREADS, "discount_rate": 0.1, "contributions": {"horizon": 3, "level": 0.99}},
        {"drives_factors": True, "discount_rate": 0.1, "contributions": {}},
    ],
)
def test_contributions_add_up_with_or_without_the_shortlist(monkeypatch, options):
    rows = [row | {"maturity": 0.7, "segment": "ab"[k % 2]} for k, row in enumerate(varied(12))]
    rows += [{"rating": "B", "ead": 0.001, "count": 10_000, "maturity": 3}]
    options = {"horizons": [3, 9], "paths": 2500, **options}
    result = simulate_losses(migration_model(), rows, **options)
    shares, everyone = result.details["contributions"], result.details["obligor_contributions"]
    row = result.rows.set_index(["horizon", "level"]).loc[shares["horizon"], shares["level"]]
    for table in (shares["segments"], everyone):
        assert table["expected_shortfall"].sum() == pytest.approx(
            row["expected_shortfall"], rel=1e-12
        )
        assert table["exposure"].sum() == pytest.approx(result.details["exposure"])
    assert "row 13" in set(everyone["obligor"]) and len(shares["segments"]) == 3

    monkeypatch.setattr(contributions, "MOST_SHORTLISTED_BYTES", 0)
    again = simulate_losses(migration_model(), rows, **options).details["obligor_contributions"]
    pd.testing.assert_frame_equal(again, everyone, rtol=1e-9, atol=1e-7)


def test_contributions_are_the_exact_ones_where_losses_tie():
    """The worst 5% are the 2% on which both default, and 3% on which the larger does alone."""
    rows = [
        {"id": "small", "pd": 0.2, "ead": 1, "lgd": 1},
        {"id": "safe", "pd": 1e-8, "ead": 50, "lgd": 1},
        {"obligor": "large", "pd": 0.1, "ead": 4, "lgd": 1},
        {"obligor": "large", "pd": 0.1, "ead": 2, "lgd": 0.5},
    ]
    result = simulate_losses(static_model(0.1), rows, levels=[0.95])
    shares = result.details["contributions"]["obligors"].set_index("obligor")
    assert shares.loc["large", "expected_shortfall"] == pytest.approx(5)
    assert_near(shares.loc["small"], "expected_shortfall", 0.4)
    assert list(shares.loc["safe"]) == pytest.approx([50, 0, 50 / 5000], rel=1e-12)
    (whole,) = result.details["contributions"]["segments"]["expected_shortfall_se"]
    assert whole == pytest.approx(result.rows["expected_shortfall_se"][0])


def test_splitting_an_exposure_into_facilities_changes_no_draw():
    whole = [{"rating": "CCC", "ead": 10.0}, {"rating": "CCC", "ead": 1.0}]
    split = [{"rating": "CCC", "ead": ead, "obligor": "a"} for ead in (3.0, 7.0)]
    np.testing.assert_allclose(
        draws_of(migration_model(), [split[0], whole[1], split[1]], paths=500),
        draws_of(migration_model(), whole, paths=500),
    )


def test_losses_are_discounted_and_end_at_maturity():
    rows = [{"ead": 1, "lgd": 0.5, "count": 100, "maturity": 2.5}]
    result = simulate_losses(
        static_model(0.1), rows, horizons=[3, 9], levels=[0.9], discount_rate=0.2
    )
    parts = {1: 1, 2: 1, 3: 0.5}
    exact = 50 * sum(part * 0.1 * 0.9 ** (year - 1) / 1.2**year for year, part in parts.items())
    assert_near(result.rows.iloc[0], "mean", exact)
    assert result.rows["mean"][0] == result.rows["mean"][1]


def test_a_portfolio_that_drives_the_factors_is_discounted_and_matures_too():
    options = {"drives_factors": True, "horizons": [1, 6, 12], "paths": 200}
    plain = draws_of(migration_model(), PAPER, **options)
    short = draws_of(migration_model(), [row | {"maturity": 0.5} for row in PAPER], **options)
    np.testing.assert_allclose(short, plain[[0, 1, 1]])
    discounted = draws_of(migration_model(), PAPER, discount_rate=0.1, **options)
    np.testing.assert_allclose(discounted[0], plain[0] / 1.1 ** (1 / 12))


@pytest.mark.parametrize("count", [200, 50_000])
def test_marking_to_market_prices_each_rating_that_is_reached(count):
    rows = [{"rating": "BB", "ead": 2, "lgd": 0.6, "count": count, "maturity": 5}]
    options = {"horizons": [6, 24], "levels": [0.9], "paths": 10_000}
    result = simulate_losses(migration_model(), rows, spreads=SPREADS, **options)
    for _, row in result.rows.iterrows():
        moves = transition_matrix(migration_model(), horizon=row["horizon"], paths=10_000).rows
        left = 5 - row["horizon"] / 12
        lost = {to: 1 - np.exp((SPREADS["BB"] - s) * left) for to, s in SPREADS.items()}
        moves = moves[moves["from"] == "BB"]
        assert_near(
            row, "mean", 2 * count * moves["to"].map(lost | {"D": 0.6}) @ moves["probability"]
        )


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (PAPER, {"spreads": SPREADS}, "maturity"),
        (PAPER, {"spreads": {"IG": 0.01}}, "exactly the ratings"),
        (PAPER, {"spreads": dict.fromkeys(SPREADS, 250)}, "less than or equal to 1"),
        (PAPER, {"spreads": SPREADS, "drives_factors": True}, "cannot be used with"),
        (PAPER, {"contributions": {"level": 0.5}}, "one of the levels"),
        (PAPER, {"horizons": [0]}, "horizons"),
        (PAPER, {"level": 0.9}, "not permitted"),
        ([{"pd": 0.1, "ead": 1}], {"drives_factors": True}, "PDs are the model's"),
        ([{"rating": "B", "ead": 1, "obligor": "a"}] * 2, {"drives_factors": True}, "one facility"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(rows, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate_losses(migration_model(), rows, **options)


def test_too_much_work_is_refused_at_once():
    with pytest.raises(LimitError, match="number of horizons"):
        simulate_losses(migration_model(), PAPER, paths=10**7, horizons=[1, 2, 3, 4])
    rows = [{"rating": "CCC", "ead": 1, "count": 250}] * 800
    with pytest.raises(LimitError, match="total work"):
        simulate_losses(migration_model(), rows, paths=10**7)


def test_a_cancel_is_heard_after_a_few_paths_of_a_large_portfolio():
    def cancel(share):
        raise KeyboardInterrupt(share)

    rows = [{"rating": "CCC", "ead": 1, "count": 250}] * 8000
    work = LossSimulation(migration_model(), read_portfolio(rows), LossRequest(paths=1024))
    with pytest.raises(KeyboardInterrupt) as stopped:
        work.run(0, cancel)
    assert stopped.value.args[0] <= 8 / 1024


def test_drives_factors_changes_nothing_under_the_state_space_engine():
    model, rows = (
        case_model("migration", "spec_state_space_fixed"),
        [r | {"lgd": 0.5} for r in PAPER],
    )
    driven = simulate_losses(model, rows, paths=500, drives_factors=True)
    assert driven.rows.equals(simulate_losses(model, rows, paths=500).rows)
    assert "drives_factors_ignored" in codes(driven)


def test_a_tail_that_the_paths_do_not_reach_is_null_and_says_so():
    result = simulate_losses(migration_model(), PAPER, paths=500, levels=[0.99, 0.9999])
    assert list(result.rows["value_at_risk"].isna()) == [False, True]
    assert [w.code for w in result.warnings if w.severity != "info"] == ["few_tail_paths"] * 2
    assert result.details["contributions"]["level"] == 0.99
    beyond = simulate_losses(migration_model(), PAPER, paths=100, levels=[1 - 1e-12])
    assert beyond.details["contributions"] is None
    safe = simulate_losses(static_model(1e-9), [{"ead": 1, "lgd": 1}])
    assert "few_losses" in codes(safe) and not safe.rows[list(FIGURES)].to_numpy().any()


def test_a_tail_that_rests_on_jolted_paths_says_so():
    """Among 1,000 firms with a PD of one in 100,000, a default has a scaled score of 10."""
    fixed = {"defaults[intercept]": -11.5, "defaults[frailty1]": 1, "A[frailty1]": 0.5}
    spec = {"engine": "score_driven", "factors": {"frailty": 1}, "blocks": ["defaults"]}
    model = fit(static_model(0.1).panel, spec | {"fixed": fixed | {"B[frailty1]": 0.5}})
    rows, options = (
        [{"ead": 1, "lgd": 1, "count": 10**6}],
        {"start": {"factors": {}}, "paths": 20_000},
    )
    result = simulate_losses(model, rows, horizons=[3], levels=[0.99], **options)
    assert "rare_event_paths" in codes(result) and np.isfinite(result.rows["expected_shortfall"][0])
    assert "rare_event_paths" in codes(impulse_responses(model, horizon=3, **options))
    assert "rare_event_paths" not in codes(simulate_losses(model, rows, horizons=[1], **options))


@pytest.mark.parametrize(
    "draws",
    [
        np.zeros(100),
        np.full(100, 0.3),
        np.arange(-40.0, 300),
        np.append(np.linspace(0, 1, 9999), 1e9),
        np.append(np.zeros(9999), 7e-8),
        np.linspace(1e17, 1e17 + 64, 100),
    ],
)
def test_a_histogram_holds_every_draw(draws):
    histogram = measures.Distribution(draws).histogram(0.99)
    assert histogram["counts"] == np.histogram(draws, histogram["edges"])[0].tolist()
    assert sum(histogram["counts"]) == len(draws) and len(histogram["counts"]) <= 103
    assert np.all(np.diff(histogram["edges"]) > 0)
