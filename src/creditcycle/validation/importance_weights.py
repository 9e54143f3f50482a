"""The tail of a state-space model's importance weights, at its estimates."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.design.sample import for_estimation, observe
from creditcycle.engines.state_space.importance import SimulatedLikelihood, needs_simulation
from creditcycle.engines.state_space.weight_tests import variance_tests
from creditcycle.errors import InputError, LimitError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.records import Record, Result

MAX_DRAW_ROWS = 2_000_000_000
"""Draws × rows of data: some 20 seconds of one core."""
_SIGNIFICANCE = 0.01


class WeightsRequest(Record):
    """How many importance weights to draw, and how many of them make the tail."""

    draws: Annotated[int, Field(ge=1_000, le=1_000_000)] = 100_000
    """Antithetic ones included."""
    largest: Annotated[int, Field(ge=10, le=5_000)] = 50
    """The weights in the tail. At most a quarter of the draws."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """The same seed repeats the draws."""


def importance_weights(model: Model, asked: WeightsRequest) -> Result:
    """A long sample's likelihood averages the weights of overlapping spans, so each has rows."""
    fitted = fitted_of(model)
    if len(fitted.members) > 1:
        raise InputError("A pool has no importance weights of its own. Fit the member alone.")
    design, count = fitted.design, asked.largest
    sample = observe(design, for_estimation(fitted.panel, design.spec), design.periods[-1])
    if not needs_simulation(sample):
        raise InputError(
            "The model's likelihood is not simulated, so it has no importance weights. They need "
            "the state_space engine, estimation.method importance_sampling, and a factor in a "
            "block that is not Gaussian."
        )
    if 4 * count > asked.draws:
        raise InputError(f"largest is {count:,}, over a quarter of the {asked.draws:,} draws.")
    if asked.draws * (size := sum(len(block.rows) for block in sample.blocks)) > MAX_DRAW_ROWS:
        raise LimitError(f"With {size:,} rows of data, draws is at most {MAX_DRAW_ROWS // size:,}.")
    likelihood = SimulatedLikelihood(sample, fitted.values, asked.draws)
    tests, tails = [], []
    for places, logs in likelihood.largest_log_weights(
        fitted.values, count + 1, asked.seed
    ).items():
        first, last = (design.frequency.label(design.periods[k]) for k in places)
        span, ratios = {"from": first, "to": last}, logs[1:] - logs[0]
        if not np.median(ratios) > 1e-12:
            raise InputError(f"From {first} to {last} the weights are all alike, and have no tail.")
        tests += [span | each._asdict() for each in variance_tests(ratios)]
        beyond = np.log(1 - (np.arange(count) + 0.5) / count)
        tails.append(pd.DataFrame(span | {"log_weight": ratios, "log_share_above": beyond}))
    rows = pd.DataFrame(tests)
    message = (
        "The tests reject that the importance weights have a variance, so the log-likelihood's "
        "Monte Carlo error may be larger than it seems. See whether another estimation.seed "
        "changes the estimates."
    )
    # Bonferroni's bound, over all the spans and tests.
    rejected = rows["p_value"].min() < _SIGNIFICANCE / len(rows)
    details = {"draws": asked.draws, "tail": pd.concat(tails, ignore_index=True)}
    return Result(rows, details, (Notice("poor_importance_weights", message),) * bool(rejected))
