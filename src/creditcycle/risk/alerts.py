"""One figure of a model's today, and the thresholds that it is held against."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from math import inf
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from creditcycle.errors import InputError, Notice
from creditcycle.model import Model, fitted_of
from creditcycle.model.cache import cached
from creditcycle.records import Result
from creditcycle.risk.forecasts.cells import ForecastRequest, forecast
from creditcycle.risk.requests import Horizon
from creditcycle.risk.selection import Selection
from creditcycle.risk.systemic.indicators import IndicatorRequest, indicators

WatchedFigure = Literal[
    "sri",
    "failure_rate",
    "annual_failure_rate",
    "joint_failure",
    "bsi",
    "deviation",
    "cbi",
    "warning",
    "exposures",
    "pd",
]
Side = Literal["above", "below"]

# The others are fractions.
_RANGES = {"bsi": (1, inf), "deviation": (-inf, inf), "cbi": (0, inf), "exposures": (0, inf)}


class Condition(Selection):
    """It holds while a figure lies beyond a threshold."""

    figure: WatchedFigure
    """A field of the last row of the indicators, where `warning` is 1 or 0. Or `pd`: the mean of
    the forecast's PDs over the selected cells, weighted by their exposures."""
    horizon: Horizon | None = None
    """Of a `pd`, in periods. By default, one year."""
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _can_be_crossed(self) -> Self:
        if self.horizon and self.figure != "pd":
            raise ValueError(f"only pd has a horizon, and {self.figure} has none")
        if self.above is None and self.below is None:
            raise ValueError("give a threshold: above, below or both")
        above = inf if self.above is None else self.above
        below = -inf if self.below is None else self.below
        if below > above:
            raise ValueError(f"every value is above {above:g} or below {below:g}")
        least, most = _RANGES.get(self.figure, (0, 1))
        if most <= above < inf or -inf < below <= least:
            side, threshold = ("above", above) if most <= above < inf else ("below", below)
            raise ValueError(
                f"{self.figure} lies between {least} and {most}, so it is never {side} "
                f"{threshold:g}. Rates are fractions"
            )
        return self

    def side(self, value: float) -> Side | None:
        if self.above is not None and value > self.above:
            return "above"
        return "below" if self.below is not None and value < self.below else None


@dataclass(frozen=True)
class Measurement:
    value: float
    warnings: tuple[Notice, ...]


def measure(model: Model, condition: Condition) -> Measurement:
    """The figure as `indicators` or `forecast` gives it with their default options."""
    where = condition.where

    def shared(key: Hashable, compute: Callable[[], Result]) -> Result:
        return cached(fitted_of(model), ("alert", key, *where.items()), compute)

    if condition.figure == "pd":
        horizons = (condition.horizon,) if condition.horizon else None
        request = ForecastRequest(where=where, horizons=horizons)
        result = shared(("pd", horizons), lambda: forecast(model, request))
        # Cells weigh alike where their exposures are unknown, or none of them has any.
        weights = result.rows["exposures"].fillna(0).to_numpy(float)
        value = np.average(result.rows["pd"], weights=weights if weights.any() else None)
    else:
        result = shared("indicators", lambda: indicators(model, IndicatorRequest(where=where)))
        value = result.rows[condition.figure].iloc[-1]
    if pd.isna(value):
        why = "".join(f" {warning.message}" for warning in result.warnings)
        raise InputError(f"{condition.figure} is null for this model and selection.{why}")
    return Measurement(float(value), result.warnings)
