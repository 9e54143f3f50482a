"""The values of a block's columns in given cells and periods."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from creditcycle.data import Panel
from creditcycle.data.attributes import attributes, cell_table
from creditcycle.design.columns import BlockDesign, Column, Level, Measure
from creditcycle.design.covariates.observed import Covariates, Variable
from creditcycle.design.terms import splines
from creditcycle.errors import InputError, listing
from creditcycle.records import Floats, Mask


@dataclass(frozen=True)
class Setting:
    """What columns read besides the cells' own attributes."""

    panel: Panel
    periods: range  # `time` counts years from its start; nothing after its end is read
    covariates: Covariates


class Evaluator:
    """Evaluates columns on `rows`: `period` and attributes. Each part is computed once."""

    def __init__(self, setting: Setting, block: str, rows: pd.DataFrame) -> None:
        self._setting = setting
        self._block = block
        self._rows = rows
        self._periods = rows["period"].to_numpy()
        self._codes: dict[str, tuple[np.ndarray, dict[str, int]]] = {}
        self._measures: dict[Measure, Floats] = {}

    def matrix(self, columns: Sequence[Column]) -> sparse.csc_array:  # (rows, columns)
        """The columns without their factors. NaN marks a covariate that is not known."""
        rows, values = [np.empty(0, np.intp)], [np.empty(0)]
        for column in columns:
            product = self.product(column.levels, column.measures)
            rows.append(np.flatnonzero(product))
            values.append(product[rows[-1]])
        starts = np.cumsum([len(each) for each in rows])
        shape = (len(self._rows), len(columns))
        return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), shape)

    def product(self, levels: Iterable[Level], measures: Iterable[Measure]) -> Floats:  # (rows,)
        values = np.ones(len(self._rows))
        for measure in measures:
            if measure not in self._measures:
                x = self._measure(measure)
                knots = measure.knots
                self._measures[measure] = splines.basis(x, knots, measure.knot) if knots else x
            values *= self._measures[measure]
        for level in levels:
            values = np.where(self._has(level), values, 0.0)
        return values

    def faults(self, design: BlockDesign) -> dict[tuple[str, str], Mask]:
        """The rows that the design has no signal for, by (column, cause)."""
        faults = {}
        for column, levels in design.levels.items():
            cause = f"the model was fitted on no such {column}; it knows {listing(levels)}"
            faults[column, cause] = ~self._rows[column].isin(levels).to_numpy()
        for unseen in design.unseen:
            cause = f"the sample had no data for {unseen.name}"
            faults[unseen.levels[0].column, cause] = self.product(unseen.levels, ()) != 0
        return {fault: rows for fault, rows in faults.items() if rows.any()}

    def _has(self, level: Level) -> Mask:
        if level.column == "period":
            return self._periods == self._setting.panel.frequency.parse(level.level)
        if level.column not in self._codes:
            values = self._rows[level.column]
            if pd.api.types.is_numeric_dtype(values):
                # A whole number stands for all up to the next, so that age=3 lasts a year.
                number, x = float(level.level), values.to_numpy(float)
                return np.equal(np.floor(x + 1e-9) if number.is_integer() else x, number)
            codes, levels = pd.factorize(values, use_na_sentinel=False)
            self._codes[level.column] = codes, {each: k for k, each in enumerate(levels.tolist())}
        codes, places = self._codes[level.column]
        return codes == places.get(level.level, -1)

    def _measure(self, measure: Measure) -> Floats:
        setting, periods = self._setting, self._periods - measure.lag
        if measure.source == "time":
            return (periods - setting.periods.start) / setting.panel.frequency.per_year
        if measure.source == "season":
            year = setting.panel.frequency.per_year
            return 1.0 * (periods % year == int(measure.name)) - (periods % year == year - 1)
        if measure.source == "column":
            return self._attribute(measure.name, periods, lagged=measure.lag > 0)
        if measure.source != "contagion":
            return setting.covariates.at(Variable(measure.source, measure.name), periods)
        values = np.full(len(periods), np.nan)
        for variable in setting.covariates.values:
            if variable[:2] == ("contagion", measure.name):
                rows = self._has(Level(column=measure.name, level=variable.level))
                values[rows] = setting.covariates.at(variable, periods[rows])
        return values

    def _attribute(self, name: str, periods: np.ndarray, *, lagged: bool) -> Floats:
        """A lagged attribute is read from the row with the same text attributes back then."""
        own = self._rows[name].to_numpy(float)
        if not lagged:
            return own
        panel = self._setting.panel
        keys = [a for a, text in attributes(panel, self._block).items() if text]
        table = cell_table(panel, self._block)
        past = table[table["period"] < self._setting.periods.stop]
        past = past[["period", *keys, name]].drop_duplicates()
        if past.duplicated(["period", *keys]).any():
            raise InputError(
                f"{name} cannot be lagged: rows of {self._block} that agree in period and in every "
                "text column differ in it, so it has no one past."
            )
        wanted = self._rows[keys].assign(period=periods)
        found = wanted.merge(past, how="left", on=["period", *keys])[name].to_numpy(float)
        unknown_yet = np.isnan(found) & (self._periods >= self._setting.periods.stop)
        return np.where(unknown_yet, own, found)
