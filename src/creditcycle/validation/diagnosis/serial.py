"""A block's one-step errors as tables, with their correlograms and tests."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from creditcycle.design.design import Design
from creditcycle.records import Floats
from creditcycle.validation.diagnosis.one_step import Errors, Step
from creditcycle.validation.groups import ALL, Groups
from creditcycle.validation.statistics import correlogram, kolmogorov_smirnov, normal_scores

SERIES = ["block", "variable", "by", "group"]
"""The columns that name a series."""

_BINS = 10
_NORMAL_975 = 1.959964


class ErrorSeries(NamedTuple):
    """One variable of one group."""

    keys: dict[str, str]
    periods: range
    steps: Step  # each (periods,)
    pits: Floats  # those that should be uniform

    @property
    def errors(self) -> Floats:  # (periods,) standardised
        return (self.steps.realised - self.steps.predicted) / self.steps.std_dev


def series_name(block: str, variable: str, by: str, group: str) -> str:
    """For people: `gdp`, `all defaults`, `upgrades of rating B`."""
    if block == "macro":
        return group
    what = {"log_odds": "EDFs", "lgd": "LGDs"}.get(variable, variable)
    if (block, variable) == ("transitions", "defaults"):
        what = "moves to default"
    return f"all {what}" if by == ALL else f"{what} of {by} {group}"


def each_series(
    design: Design, block: str, groups: Groups, periods: range, found: Errors
) -> Iterator[ErrorSeries]:
    for g, labels in enumerate(groups.labels.to_dict("records")):
        steps = Step(*(each[:, g] for each in found.steps))
        if np.isnan(steps.realised).all() or (block == "macro" and g == 0):
            continue
        if block == "macro":  # back in the panel's units
            mean, scale = design.recipe.standardisation[labels["group"]]
            scaled = np.array(steps[:4]) * scale + [[mean], [mean], [0], [0]]
            steps = Step(*scaled, steps.pit)  # type: ignore[call-arg]
        pits = found.singles[g] if found.singles else steps.pit[~np.isnan(steps.pit)]
        yield ErrorSeries(
            {"block": block, "variable": found.variable, **labels}, periods, steps, pits
        )


def summary(series: ErrorSeries, lags: int) -> dict[str, Any]:
    errors = series.errors
    serial, uniform = correlogram(errors, lags), kolmogorov_smirnov(series.pits)
    of_pits = correlogram(normal_scores(series.steps.pit), lags)
    return {
        **series.keys,
        "periods": int(np.sum(~np.isnan(errors))),
        "mean_error": np.nanmean(errors),
        "rms_error": np.sqrt(np.nanmean(errors**2)),
        "ljung_box": serial.ljung_box.statistic,
        "ljung_box_df": len(serial.lags),
        "ljung_box_p_value": serial.ljung_box.p_value,
        "pit_ljung_box_p_value": of_pits.ljung_box.p_value,
        "pit_distance": uniform.statistic,
        "pit_p_value": uniform.p_value,
    }


def error_rows(series: ErrorSeries) -> pd.DataFrame:
    columns = {**series.steps._asdict(), "error": series.errors}
    rows = pd.DataFrame({"period": series.periods, **series.keys, **columns})
    return rows[~np.isnan(series.errors)]


def correlogram_rows(series: ErrorSeries, lags: int) -> pd.DataFrame:
    """Of the data and of its errors, as in the migration paper's figure 3."""
    data, errors = correlogram(series.steps.realised, lags), correlogram(series.errors, lags)
    columns = {"data": data.correlations, "errors": errors.correlations}
    band = _NORMAL_975 * errors.std_errors
    return pd.DataFrame({**series.keys, "lag": errors.lags, **columns, "band": band})


def histogram_rows(series: ErrorSeries) -> pd.DataFrame:
    counts, edges = np.histogram(np.clip(series.pits, 0, 1), _BINS, (0, 1))
    edges = edges.round(6)
    return pd.DataFrame({**series.keys, "lower": edges[:-1], "upper": edges[1:], "count": counts})
