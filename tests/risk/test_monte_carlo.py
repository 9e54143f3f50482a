"""Standard errors take in the error of having only so many draws of the parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import creditcycle as cc
from creditcycle.model import fitted_of
from creditcycle.risk.monte_carlo import Bands, band
from creditcycle.risk.portfolio import measures


def test_every_answer_has_the_error_between_the_chains():
    """Without a factor a path's PD is its draw's, and many paths leave only the draws' error."""
    rows = pd.DataFrame({"period": [2001, 2002, 2003], "exposures": 400, "defaults": [0, 2, 1]})
    spec = {"factors": {}, "estimation": {"priors": "weak", "parameter_draws": 32}}
    model = cc.fit(cc.read_panel({"defaults": rows}), spec)
    by_chain = expit(fitted_of(model).posterior.draws).reshape(4, 8).mean(axis=0)
    loan, asked = {"ead": 1, "lgd": 1}, {"paths": 40_000, "parameters": "uncertain"}
    losses = cc.simulate_losses(model, [{**loan, "count": 1_000}], **asked)
    provision = cc.expected_credit_loss(
        model, exposures=[{**loan, "stage": 1, "maturity": 1}], **asked
    )
    errors = [
        cc.forecast(model, **asked).rows["pd_se"][0],
        cc.scores(model, exposures=[loan], **asked).rows["pd_se"][0],
        provision.details["total"]["ecl_se"],
        losses.rows["mean_se"][0] / 1_000,
    ]
    assert errors == pytest.approx([by_chain.std(ddof=1) / np.sqrt(8)] * 4, rel=0.1)


def test_errors_match_the_spread_of_runs_whose_groups_differ():
    rng, runs = np.random.default_rng(0), []
    for _ in range(200):
        shifts = np.tile(0.2 * rng.standard_normal(8), 1_024)
        values, bands = np.exp(0.5 * (shifts + rng.standard_normal(8_192))), Bands((1,), 8_192, 8)
        for block in values.reshape(4, 1, -1):
            bands.add(band(block, 0.9, 8), block.size)
        run = {name: own.item() for name, own in bands.named("pd").items()}
        distribution = measures.Distribution(values, 8)
        runs.append(run | distribution.moments() | distribution.tail(0.95))
    table = pd.DataFrame(runs)
    figures = [name for name in table if not name.endswith("_se")]
    ratios = [np.sqrt(np.mean(table[f"{name}_se"] ** 2)) / table[name].std() for name in figures]
    # The spread of 200 runs is itself known to 5%. Between paths alone the ratios are under 0.5.
    assert ratios == pytest.approx([1] * 7, abs=0.15)
