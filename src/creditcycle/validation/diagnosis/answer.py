"""Putting the diagnostics together, within a bounded size."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data import Frequency
from creditcycle.errors import InputError, Notice, listing
from creditcycle.lineage import lineage
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.validation.diagnosis import fitted_values, serial
from creditcycle.validation.diagnosis.one_step import OneStep
from creditcycle.validation.diagnosis.request import DiagnosticsRequest, groups_of, periods_of

MOST_ROWS = 50_000
"""Of each table through time."""

_THROUGH_TIME = ("errors", "pds", "transitions", "lgds")
_SIZE = 0.01


def diagnostics(model: Model, request: DiagnosticsRequest) -> Result:
    """A row of tests for each series of one-step prediction errors.

    `details` has those `errors`, their `correlograms` and `pit_histograms`, and the fitted `pds`,
    `transitions` and `lgds` through time.
    """
    fitted = fitted_of(model)
    design, sample = fitted.design, fitted.sample
    periods, (groups, warnings) = periods_of(sample, request), groups_of(sample, request)
    series: list[serial.ErrorSeries] = []
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in _THROUGH_TIME}
    draws_of: Callable[..., Floats] = cache(lambda process: process.predictive_draws())
    for block in sample.blocks:
        own = groups[block.name]
        for errors in OneStep(fitted, block, own, periods, request.seed, draws_of).errors():
            series += serial.each_series(design, block.name, own, periods, errors)
        if block.name in ("transitions", "defaults"):
            tables["pds"].append(fitted_values.fitted_pds(fitted, block, own))
            warnings += fitted_values.scale_warnings(fitted, block, periods)
        if block.name == "transitions":
            tables["transitions"].append(fitted_values.fitted_transitions(fitted, block))
        if block.name == "lgd":
            tables["lgds"].append(fitted_values.fitted_lgds(fitted, periods))
    if not series:
        raise InputError("The model explains no data in the periods and groups that were selected.")
    tables["errors"] = [serial.error_rows(each) for each in series]

    lags = request.lags or max(2 * design.frequency.per_year, 5)
    rows = pd.DataFrame(serial.summary(each, lags) for each in series)
    details: dict[str, Any] = {
        "lineage": lineage(model.panel.digest, model.spec, request.seed),
        "estimate": fitted.members[0].fitted.process.default_estimate,
        "correlograms": _stacked([serial.correlogram_rows(each, lags) for each in series]),
        "pit_histograms": _stacked([serial.histogram_rows(each) for each in series]),
    }
    for name, frames in tables.items():
        details[name], notices = _bounded(name, _stacked(frames), periods, design.frequency)
        warnings += notices
    return Result(rows, details, (*warnings, *_findings(rows)))


def _stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame({"period": []})


def _bounded(
    name: str, rows: pd.DataFrame, periods: range, frequency: Frequency
) -> tuple[pd.DataFrame, list[Notice]]:
    """The latest whole periods that fit, with their labels."""
    rows, notices = rows[rows["period"].between(periods.start, periods.stop - 1)], []
    if len(rows) > MOST_ROWS:
        rows = rows[rows["period"] > np.sort(rows["period"])[-MOST_ROWS - 1]]
        message = (
            f"{name} begins in {frequency.label(rows['period'].min())}, to stay within "
            f"{MOST_ROWS:,} rows. The tests use every period. Set `to` for earlier rows."
        )
        notices.append(Notice("rows_left_out", message))
    labels = np.array([frequency.label(period) for period in periods])
    place = rows["period"].to_numpy(int) - periods.start
    return rows.assign(period=labels[place]).reset_index(drop=True), notices


def _findings(rows: pd.DataFrame) -> list[Notice]:
    """The tests that reject even after allowing for how many there are."""
    names = np.array([serial.series_name(*keys) for keys in rows[serial.SERIES].to_numpy()])
    findings = {
        "errors_autocorrelated": (
            rows["pit_ljung_box_p_value"] < _SIZE / len(rows),
            "The model misses some dynamics: past errors predict the next ones for",
        ),
        "pits_not_uniform": (
            rows["pit_p_value"] < _SIZE / len(rows),
            "The predictive distribution is not the data's: the transforms are not uniform for",
        ),
        "series_not_tested": (
            rows[["ljung_box_p_value", "pit_p_value"]].isna().any(axis=1),
            "There are too few periods, or too little variation, for some tests of",
        ),
    }
    return [
        Notice(code, f"{text} {listing(names[found])}.")
        for code, (found, text) in findings.items()
        if found.any()
    ]
