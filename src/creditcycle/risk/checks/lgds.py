"""The model's mean LGD against the sample's."""

import numpy as np
import pandas as pd

from creditcycle.design.sample import for_estimation
from creditcycle.errors import InputError, Notice
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.risk.checks.pilot import pilot_futures, pilot_of
from creditcycle.spec.fields import Parameters

_BIAS, _PAST_THE_YEARS = 0.025, 0.1  # differences in LGD
_FEWEST_YEARS = 5


def check_lgds(fitted: Fitted, parameters: Parameters | None) -> tuple[Notice, ...]:
    if "lgd" not in fitted.design.blocks:
        return ()
    key = ("LGD checks", fitted.treats_parameters(parameters))
    return cached(fitted, key, lambda: (*_in_sample(fitted), *_today(fitted, parameters)))


def _in_sample(fitted: Fitted) -> list[Notice]:
    """A density of the wrong shape, such as a beta for LGDs with cures, misses the mean."""
    rows = for_estimation(fitted.panel, fitted.design.spec).frame("lgd")
    rows = rows[rows["period"].isin(fitted.design.periods)]
    if len(rows) < 2:
        return []
    seen, periods = rows["lgd"].clip(0, 1), rows["period"].unique()
    mean = sum(weight * _fitted_mean(own, periods) for _, weight, own in fitted.members)
    message = (
        f"The model's mean LGD over the sample is {mean:.3f}, and the sample's own is "
        f"{seen.mean():.3f}, so expected losses are off in that proportion. Where many LGDs are 0 "
        "or 1, set lgd.family to inflated_beta, as the preset auto does."
    )
    is_off = abs(mean - seen.mean()) > max(_BIAS, 1.5 * seen.sem())
    return [Notice("lgd_off_sample", message)] if is_off else []


def _fitted_mean(fitted: Fitted, periods: np.ndarray) -> float:
    block, values = fitted.sample.block("lgd"), fitted.values
    period = block.rows["period"].to_numpy()
    cycle = block.loadings_at(values) * fitted.factors[period - fitted.sample.periods.start]
    signal = block.offsets @ values + cycle.sum(axis=1) + fitted.effects("lgd", block.rows)
    means = fitted.design.lgd_family.mean(signal, values[block.shapes[block.group]])
    weights = block.size * np.isin(period, periods)
    return float(weights @ means / weights.sum()) if weights.any() else np.nan


def _today(fitted: Fitted, parameters: Parameters | None) -> list[Notice]:
    year, rows = fitted.design.frequency.per_year, fitted.panel.frame("lgd")
    rows = rows[rows["period"].isin(fitted.sample.periods)]
    yearly: pd.Series = rows["lgd"].clip(0, 1).groupby(rows["period"] // year).mean()
    try:
        lgd = pilot_of(pilot_futures(fitted, parameters)).lgd
    except InputError:  # the check of the PDs says so
        return []
    margin = _PAST_THE_YEARS * (2 if len(yearly) < _FEWEST_YEARS else 1)
    message = (
        f"The mean LGD of the coming year is {lgd:.3f}, though the years seen had means from "
        f"{yearly.min():.3f} to {yearly.max():.3f}. Look at the factors, or take them out of "
        "lgd.terms."
    )
    is_inside = yearly.min() - margin <= lgd <= yearly.max() + margin
    return [] if is_inside else [Notice("lgd_outside_history", message)]
