"""The macro series' news: their new values, less what the model expected from the older data."""

import numpy as np
import pandas as pd

from creditcycle.design.covariates.observed import Variable, held, on_calendar, step_limited
from creditcycle.design.covariates.pca import Components
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk.changes.vintages import Vintages
from creditcycle.spec.fields import is_hierarchical

_RANK = 1e-9  # the least singular value, as a share of the largest, that counts as a direction


class MacroNews:
    """Its frames are (periods, series), in the panel's units, with NaN where `new` has no value."""

    def __init__(self, vintages: Vintages) -> None:
        self._after, series = vintages.after, list(vintages.after.series)
        new, corrected = vintages.new["macro"], vintages.corrected["macro"]
        span = range(new["period"].iloc[0], self._after.sample.periods.stop)
        self._values, known = (
            pd.DataFrame(on_calendar(rows, series, span), span, series) for rows in (new, corrected)
        )
        self._is_new = self._values.notna() & known.isna()
        self._expected = self._values
        if self._is_new.any(axis=None):
            blind = vintages.model(vintages.corrected, self._after)
            late = vintages.before.sample.periods.stop
            own = [_expected(member.fitted, known, self._is_new, late) for member in blind.members]
            expected = _mean_where_known(own, [member.weight for member in blind.members])
            self._expected = self._values.mask(self._is_new & np.isfinite(expected), expected)
        self._surprises = (self._limited() - self._expected).where(self._is_new, self._values * 0)

    def rows(self) -> pd.DataFrame:
        """Each new value, and what was expected."""
        period, series = np.nonzero(self._is_new.to_numpy())
        label = self._after.design.frequency.label
        return pd.DataFrame(
            {
                "series": self._values.columns[series],
                "period": [label(each) for each in self._values.index[period]],
                "expected": self._expected.to_numpy()[period, series],
                "value": self._values.to_numpy()[period, series],
            }
        )

    @property
    def has_news(self) -> np.ndarray:  # (series,)
        return self._is_new.any().to_numpy()

    def table(self, shares: Floats | float) -> pd.DataFrame:  # (series,)
        """The macro table in which each series has that share of its surprises."""
        values = self._expected.to_numpy() + self._surprises.to_numpy() * shares
        table = pd.DataFrame(values, self._values.index, self._values.columns)
        return table.reset_index(names="period")

    def trials(self) -> tuple[Floats, Floats]:
        """Shares of the surprises to try (trials, series), and the weights (series, trials) that
        make each series' effect from the trials' effects.

        Many series reach the model only through a few factors or components. Then one trial for
        each of those, in each period with news, tells as much as one for each series."""
        own = np.eye(len(self.has_news))[self.has_news]
        reach = np.hstack([self._reach(member.fitted) for member in self._after.members])
        sizes = np.linalg.norm(reach, axis=0)
        basis, singular, _ = np.linalg.svd(reach[:, sizes > 0] / sizes[sizes > 0], False)
        basis = basis[:, singular > _RANK * singular.max(initial=0)] * self.has_news[:, None]
        if basis.shape[1] >= len(own):
            return own, own.T
        largest = np.abs(basis).max(axis=0)
        return (basis / largest).T, basis * largest

    def _reach(self, own: Fitted) -> Floats:  # (series, channels)
        """In proportion to what each series' surprises add to each thing that the model reads."""
        design, recipe, names = own.design, own.design.recipe, self._values.columns
        scales = [recipe.standardisation.get(name, (0.0, np.inf))[1] for name in names]
        surprises, places = self._surprises.to_numpy() / scales, names.get_indexer
        parts = [np.diag(self.has_news * 1.0)[:, places(list(recipe.series))]]

        def add(series: tuple[str, ...], effects: Floats) -> None:  # (periods, series, channels)
            effects = np.nan_to_num(effects)
            effects = effects[effects.any(axis=(1, 2))].swapaxes(0, 1).reshape(len(series), -1)
            parts.append(np.zeros((len(names), effects.shape[1])))
            parts[-1][places(list(series))] = effects

        if components := recipe.components:
            # The latest value of a slower series also stands in periods that are still to come.
            year, moves = design.frequency.per_year, surprises[:, places(list(components.series))]
            moves = held(np.pad(moves, ((0, year), (0, 0)), constant_values=np.nan), year)
            add(components.series, (moves / components.spreads)[..., None] * components.loadings)
        if "macro" in design.blocks:
            series = design.groups("macro")
            cells = pd.DataFrame({"period": own.sample.periods[-1], "series": series})
            scores = own.linear("macro", cells)[1] / own.shapes("macro", cells)[:, :1]
            add(series, surprises[:, places(list(series)), None] * scores)
        return np.hstack(parts)

    def _limited(self) -> pd.DataFrame:
        """The values as far as `macro.max_step` lets the components follow them. Beyond that, a
        share of a surprise would have more than its share of the effect."""
        limited = self._values.copy()
        for _, _, own in self._after.members:
            recipe, year = own.design.recipe, own.design.frequency.per_year
            if recipe.components and recipe.max_steps and "macro" not in own.design.blocks:
                series = list(recipe.components.series)
                most = [
                    recipe.max_steps.get(name, np.inf) * recipe.standardisation[name][1]
                    for name in series
                ]
                limited[series] = step_limited(held(self._values[series].to_numpy(), year), most)
        return limited


def _mean_where_known(tables: list[pd.DataFrame], weights: list[float]) -> Floats:
    known = np.ma.masked_invalid([each.to_numpy() for each in tables])
    return np.asarray(np.ma.filled(np.ma.average(known, 0, weights), np.nan))


def _expected(blind: Fitted, known: pd.DataFrame, is_new: pd.DataFrame, late: int) -> pd.DataFrame:
    """By one member, which has seen only the `known` values. NaN for those that it never reads.
    Values before the period `late` were due already."""
    design, recipe = blind.design, blind.design.recipe
    moments = pd.DataFrame(recipe.standardisation, ["mean", "scale"]).reindex(columns=known.columns)
    known = (known - moments.loc["mean"]) / moments.loc["scale"]
    expected = known * np.nan
    if recipe.forecast_variables:
        forecasts = _covariates(blind, late).reindex(known.index)
        if components := recipe.components:
            series = list(components.series)
            targets = forecasts.to_numpy()[:, len(recipe.series) :]
            expected[series] = _behind(
                components, known[series].to_numpy(), is_new[series].to_numpy(), targets
            )
        expected[list(recipe.series)] = forecasts.to_numpy()[:, : len(recipe.series)]
    if "macro" in design.blocks:
        series, periods = list(design.groups("macro")), blind.sample.periods
        wanted = is_new.loc[periods.start :, series]
        period, column = np.nonzero(wanted.to_numpy())
        rows = pd.DataFrame({"period": wanted.index[period], "series": wanted.columns[column]})
        offsets, loadings = blind.linear("macro", rows)
        factors = blind.process.estimates("smoothed").means[rows["period"] - periods.start]
        signals = np.full(wanted.shape, np.nan)
        signals[period, column] = offsets + np.sum(loadings * factors, axis=1)
        expected.loc[periods.start :, series] = signals
    return moments.loc["mean"] + moments.loc["scale"] * expected


def _covariates(blind: Fitted, late: int) -> pd.DataFrame:  # (periods, forecast variables)
    """With the unknown ones as the model takes them to be."""
    design, known = blind.design, blind.sample.setting.covariates
    variables: tuple[Variable, ...] = design.recipe.forecast_variables
    values = pd.DataFrame(np.array([known.values[each] for each in variables]).T, known.periods)
    factors = np.zeros((len(values), len(design.factors)))
    if not is_hierarchical(design.spec):
        first = blind.sample.periods.start - known.periods.start
        factors[first:-1] = blind.past
    elif design.factor_columns:  # there, a value that is late has stood at the one before it
        values.update(values.loc[: late - 1].ffill(limit=design.frequency.per_year))
    assert blind.document.autoregression
    completed = blind.document.autoregression.completed(values.to_numpy(), factors)
    return pd.DataFrame(completed, known.periods)


def _behind(
    components: Components,
    known: Floats,  # (periods, series), standardised
    is_new: np.ndarray,  # likewise
    targets: Floats,  # (periods, components)
) -> Floats:  # (periods, series)
    """Values at which the components are on target. What they leave unexplained of a series fades
    at its own pace, so that a persistent series is expected to stay near where it was."""
    loadings, expected = np.array(components.loadings), np.full(known.shape, np.nan)
    explained = (
        components.centres + targets * components.deviations @ loadings.T * components.spreads
    )
    left = (known - explained) / components.spreads
    filled = np.nan_to_num(left)
    pace = np.sum(filled[1:] * filled[:-1], axis=0) / np.maximum(np.sum(filled**2, axis=0), 1e-300)
    own = np.zeros(len(loadings))
    for t, new in enumerate(is_new):
        own = np.where(np.isnan(left[t]), pace * own, left[t])
        if new.any():
            neutral = own[new] - loadings[new] @ np.linalg.lstsq(loadings[new], own[new])[0]
            expected[t, new] = explained[t, new] + neutral * np.array(components.spreads)[new]
    return expected
