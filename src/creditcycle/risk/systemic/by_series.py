"""What each macro series adds to the log-odds of default, against standing at its mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from creditcycle.design.columns import Measure
from creditcycle.design.covariates.observed import Variable, read_series
from creditcycle.engines.interface import FactorEstimate
from creditcycle.engines.registry import engine_of
from creditcycle.model import Fitted
from creditcycle.records import Floats


def series_parts(
    fitted: Fitted,
    periods: np.ndarray,
    contributions: Floats,  # (periods, columns) of the PD block, without their factors
    estimate: FactorEstimate,
) -> dict[str, Floats]:
    """Through the terms, the principal components, the factor terms and the macro factors. A
    product of two different covariates belongs to no one series."""
    design, names = fitted.design, list(fitted.series)
    if not names:
        return {}
    shares = _Shares(fitted, names)
    parts = np.zeros((len(periods), len(names)))
    factors = _through_factor_terms(fitted, shares) + _through_filter(fitted, names, estimate)
    factors = factors[periods - fitted.sample.periods.start]
    for column, value in zip(design.blocks[fitted.pd_block].columns, contributions.T, strict=True):
        moving = [measure for measure in column.measures if measure.random]
        if column.factor:
            parts += value[:, None] * factors[:, design.factor_names.index(column.factor)]
        elif {m.source for m in moving} == {"series"} and len({m.name for m in moving}) == 1:
            parts[:, names.index(moving[0].name)] += value
        elif [m.source for m in moving] == ["component"]:
            own = shares.of(moving[0], periods).to_numpy()
            whole = own.sum(axis=1)
            parts += own * (value / np.where(whole == 0, np.inf, whole))[:, None]
    return dict(zip(names, parts.T, strict=True))


class _Shares:
    """Each covariate as a sum over the series."""

    def __init__(self, fitted: Fitted, names: list[str]) -> None:
        recipe, setting = fitted.design.recipe, fitted.sample.setting
        self._names, self._covariates, self._components = names, setting.covariates, {}
        if components := recipe.components:
            periods = setting.covariates.periods
            values = read_series(setting.panel, recipe, components.series, periods)[1]
            distances = np.nan_to_num(values - components.centres)
            parts = distances[..., None] * components.weights(~np.isnan(values))
            for name, own in zip(components.names, np.moveaxis(parts, -1, 0), strict=True):
                self._components[name] = pd.DataFrame(own, periods, list(components.series))

    def of(self, measure: Measure, periods: np.ndarray) -> pd.DataFrame:  # (periods, series)
        """NaN where the covariate is not known."""
        periods = periods - measure.lag
        whole = self._covariates.at(Variable(measure.source, measure.name), periods)
        own = pd.DataFrame({measure.name: whole}, periods)
        if measure.source == "component":
            own = self._components[measure.name].reindex(periods)
        return own.reindex(columns=self._names, fill_value=0.0).add(0 * whole, axis=0)


def _through_factor_terms(fitted: Fitted, shares: _Shares) -> Floats:
    """(the sample's periods + 1, factors, series). A shift is a multiple of the factor's
    innovation, and a drive also lasts as an innovation does."""
    design, sample = fitted.design, fitted.sample
    year, before = design.frequency.per_year, design.periods_before
    periods = np.arange(sample.periods.start - before, sample.periods.stop + 1)
    parts = np.zeros((len(periods), len(design.factors), len(fitted.series)))
    for factor, terms in design.factor_columns.items():
        k = design.factor_names.index(factor)
        lasting = np.tril(toeplitz(fitted.process.responses(len(periods))[:, k]))
        for columns, effects in (
            (terms.drives, lasting),
            (terms.shifts, np.diag(np.diag(lasting))),
        ):
            for column in columns:
                values = shares.of(column.measures[0], periods).ffill(limit=year).fillna(0.0)
                parts[:, k] += (
                    fitted.values[design.index[column.name]] * effects @ values.to_numpy()
                )
    return parts[before:]


def _through_filter(fitted: Fitted, names: list[str], estimate: FactorEstimate) -> Floats:
    """(the sample's periods + 1, factors, series): how far the macro factors' estimates lie from
    those with one series of the macro block at its mean in the sample."""
    design, sample = fitted.design, fitted.sample
    parts = np.zeros((len(sample.periods) + 1, len(design.factors), len(names)))
    if "macro" not in design.blocks:
        return parts
    block, actual = sample.block("macro"), fitted.process.estimates(estimate).means
    is_macro = np.array([factor.kind == "macro" for factor in design.factors])
    in_sample = (block.rows["period"] < design.periods.stop).to_numpy()
    for k, name in enumerate(design.groups("macro")):
        if (own := block.group == k)[in_sample].any():
            data = np.where(own[:, None], block.data[own & in_sample].mean(axis=0), block.data)
            blocks = tuple(replace(b, data=data) if b is block else b for b in sample.blocks)
            without = engine_of(design.spec).process(replace(sample, blocks=blocks), fitted.values)
            moved = actual - without.estimates(estimate).means
            parts[: len(actual), :, names.index(name)] = moved * is_macro
    return parts
