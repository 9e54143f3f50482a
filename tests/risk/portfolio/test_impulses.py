"""Impulse responses against closed forms, and their errors against the spread over seeds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from creditcycle import (
    InputError,
    LimitError,
    forecast,
    impulse_responses,
    read_portfolio,
    simulate_losses,
)
from tests.cases import case_json, case_model
from tests.notices import codes
from tests.risk.portfolio.books import (
    PAPER,
    migration_model,
    one_factor_model,
    static_model,
    varied,
)


def responses(*arguments, **options):
    rows = impulse_responses(*arguments, **options).rows
    return rows.set_index(["factor", "variable", "horizon"]).sort_index()


@pytest.mark.parametrize(
    ("case", "size"),
    [("migration", -2.0), ("systemic", 1.5)],
)
def test_a_macro_responds_by_its_loading_times_the_decaying_shock(case, size):
    """Loading × A × B^(h − 1), or loading × √(1 − φ²) × φ^(h − 1) under the state-space engine."""
    model = case_model(case, "spec_fixed")
    values = model.parameters.set_index("name")["estimate"]
    rows = impulse_responses(model, horizon=10, paths=2048, size=size).rows
    rows = rows[rows["variable"].str.startswith("macro:")]
    exact = []
    for factor, horizon, variable in rows[["factor", "horizon", "variable"]].to_numpy():
        decay = values.get(f"B[{factor}]", values.get(f"phi[{factor}]"))
        impact = values.get(f"A[{factor}]", np.sqrt(1 - decay**2))
        loading = values.get(f"macro[{factor}:series={variable.removeprefix('macro:')}]", 0.0)
        exact.append(size * loading * impact * decay ** (horizon - 1))
    assert np.count_nonzero(exact) > 100
    # Among several hundred figures, one may well be four errors out.
    assert np.all(np.abs(rows["response"] - exact) <= 4.5 * rows["response_se"] + 1e-12)
    assert rows["response_se"].max() < 0.002


def test_pds_and_losses_respond_as_quadrature_says():
    rows = [{"ead": 1, "lgd": 0.5, "count": 1e9}]
    found = responses(one_factor_model(-4.0, 0.6), rows, horizon=2, size=0.5, paths=50_000)
    factor = np.linspace(-8, 8, 1601)
    pds = [stats.norm.pdf(factor) @ expit(-4 + 0.6 * (factor + shock)) / 100 for shock in (0, 0.5)]
    quantiles = expit(-4 + 0.6 * (stats.norm.ppf(0.9) + np.array([0, 0.5])))
    exact = {
        ("pd", 1): pds[1] - pds[0],
        ("pd", 2): (pds[1] - pds[0]) * (1 - pds[0]),
        ("period_pd", 2): 0.0,
        ("loss_mean", 1): 5e8 * (pds[1] - pds[0]),
        ("loss_q90", 1): 5e8 * (quantiles[1] - quantiles[0]),
        ("period_loss_mean", 2): -5e8 * (pds[1] - pds[0]) * pds[0],
    }
    for (variable, horizon), expected in exact.items():
        row = found.loc["frailty1", variable, horizon]
        assert abs(row["response"] - expected) <= 4 * row["response_se"] + 1e-12
        assert row["response_se"] <= 0.02 * abs(expected) + 1e-12


def test_the_first_lgd_response_is_that_of_its_logit():
    fixed = case_json("migration", "spec_fixed")["fixed"]
    found = responses(migration_model(), horizon=1, paths=100, start={"factors": {}})
    shifted = fixed["lgd[intercept]"] + fixed["lgd[frailty2]"] * fixed["A[frailty2]"]
    exact = expit(shifted) - expit(fixed["lgd[intercept]"])
    assert found.loc["frailty2", "lgd", 1]["response"] == pytest.approx(exact)


@pytest.mark.parametrize("drives", [False, True])
def test_the_baseline_is_the_loss_simulation_and_no_shock_has_no_response(drives):
    options = {"paths": 1000, "seed": 2, "levels": [0.9], "drives_factors": drives}
    found = responses(migration_model(), PAPER, horizon=6, size=0, factors=["macro1"], **options)
    assert not found[["response", "response_se"]].to_numpy().any()
    baseline = found["baseline"].loc["macro1", :, 6]
    losses = simulate_losses(migration_model(), PAPER, horizons=[6], **options).rows.iloc[0]
    assert baseline["loss_mean"] == pytest.approx(losses["mean"])
    assert baseline["loss_q90"] == pytest.approx(losses["value_at_risk"])
    if not drives:
        pds = forecast(migration_model(), horizons=[6], paths=1000, seed=2).rows
        assert baseline["pd:rating=CCC"] == pytest.approx(pds["pd"].iloc[-1])


def test_the_standard_errors_match_the_spread_over_seeds():
    held, options = read_portfolio(varied(200)), {"horizon": 3, "paths": 2000, "size": -2}
    runs = pd.concat(
        responses(migration_model(), held, factors=["macro1"], seed=seed, **options).loc[
            "macro1", :, 3
        ]
        for seed in range(100)
    )
    for variable in ("macro:ip", "pd", "lgd", "loss_mean", "loss_q90", "period_loss_q90"):
        own = runs.loc[variable]
        # The spread of 100 runs is itself known to 7%.
        errors = np.sqrt(np.mean(own["response_se"] ** 2))
        assert errors == pytest.approx(own["response"].std(), rel=0.22), variable


def test_threads_change_nothing(monkeypatch):
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("CREDITCYCLE_THREADS", threads)
        results.append(responses(migration_model(), PAPER, horizon=2, paths=3500))
    assert results[0].equals(results[1])


def test_a_model_of_many_cells_gives_their_joint_pd():
    result = impulse_responses(case_model("frailty", "spec_fixed"), horizon=2, paths=100)
    assert set(result.rows["variable"]) == {"pd", "period_pd"}
    assert "cells_not_listed" in codes(result)


def test_a_request_that_cannot_be_met_is_refused():
    with pytest.raises(InputError, match="no factor to shock"):
        impulse_responses(static_model(0.1))
    with pytest.raises(InputError, match="needs a portfolio"):
        impulse_responses(migration_model(), drives_factors=True)
    with pytest.raises(InputError, match="No path lies beyond"):
        impulse_responses(migration_model(), PAPER, paths=100, levels=[0.999])
    with pytest.raises(LimitError):
        impulse_responses(migration_model(), paths=10**6, horizon=600)
