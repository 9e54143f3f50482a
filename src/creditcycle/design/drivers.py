"""Signals on future paths.

A driver is a product of whatever differs between paths: a factor, covariates, or both. Every
signal is then linear in the drivers, with weights that depend only on the cell and the period.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditcycle.design import splines
from creditcycle.design.cells import aged
from creditcycle.design.columns import Column, Level, Measure
from creditcycle.design.covariates.observed import Variable
from creditcycle.design.design import Design
from creditcycle.design.design_matrix import Evaluator
from creditcycle.design.sample import Sample
from creditcycle.records import Floats, Indices


class Atom(NamedTuple):
    """A variable `lag` periods back: x itself, or (x − knot)₊³ for a spline."""

    variable: int
    lag: int
    knot: float | None = None


class Driver(NamedTuple):
    factor: int  # or −1
    atoms: tuple[Atom, ...]


class DriverArrays(NamedTuple):
    """The drivers as the kernels read them."""

    driver_factor: Indices  # (drivers,)
    atoms: Indices  # (atoms, 3) the driver, the variable and the lag
    knots: Floats  # (atoms,) NaN for none


class _Piece(NamedTuple):
    weight: float
    levels: tuple[Level, ...] = ()
    atoms: tuple[Atom, ...] = ()


@dataclass(frozen=True)
class Signals:
    """On a path, the signals of step h are base[h] + loadings[h] @ drivers[h].

    Where nothing depends on the period, the first axis of both has length 1.
    """

    base: Floats  # (horizon or 1, cells)
    loadings: Floats  # (horizon or 1, cells, drivers)

    def on(self, drivers: Floats) -> Floats:  # (horizon, drivers, paths) -> (horizon, cells, paths)
        return self.base[: len(drivers), :, None] + self.loadings[: len(drivers)] @ drivers


class Drivers:
    """A design's variables and drivers. In both, the factors come first.

    With `every_variable`, each variable is also a driver, for those who want to see its paths.
    """

    def __init__(self, design: Design, *, every_variable: bool = False) -> None:
        self._design = design
        self.variables = (
            *(Variable("factor", name) for name in design.factor_names),
            *design.recipe.forecast_variables,
            *(
                Variable(source, column, level)
                for column, contagion in design.recipe.contagion.items()
                for source in ("defaults", "contagion")
                for level in contagion.levels
            ),
        )
        drivers = [Driver(k, ()) for k in range(len(design.factors))]
        for block in design.blocks.values():
            drivers += [driver for column in block.columns for driver, _ in self._pieces(column)]
        if every_variable:
            others = range(len(design.factors), len(self.variables))
            drivers += [Driver(-1, (Atom(k, 0),)) for k in others]
        self.all = tuple(driver for driver in dict.fromkeys(drivers) if driver != Driver(-1, ()))

    def signals(
        self,
        sample: Sample,
        values: Floats,
        block: str,
        cells: pd.DataFrame,  # attributes as they stand today
        periods: range,
        *,
        ageing: bool = True,
    ) -> Signals:
        design = self._design
        columns = design.blocks[block].columns
        rates = (design.spec.ageing or {}) if ageing else {}
        if not any(_changes(column, rates, periods, design) for column in columns):
            periods = periods[:1]
        rows = cells.iloc[np.tile(np.arange(len(cells)), len(periods))]
        rows = rows.assign(period=np.repeat(periods, len(cells)))
        rows = aged(rows, rates, (rows["period"] - sample.periods[-1]) / design.frequency.per_year)
        evaluator = Evaluator(sample.setting, block, rows)
        places = {driver: k for k, driver in enumerate([*self.all, Driver(-1, ())])}
        weights = np.zeros((len(places), len(rows)))
        for column in columns:
            known = [measure for measure in column.measures if not measure.random]
            for driver, piece in self._pieces(column):
                coefficient = values[design.index[column.name]] * piece.weight
                weights[places[driver]] += coefficient * evaluator.product(
                    column.levels + piece.levels, known
                )
        laid_out = weights.T.reshape(len(periods), len(cells), len(places))
        return Signals(laid_out[..., -1].copy(), laid_out[..., :-1].copy())

    def arrays(self) -> DriverArrays:
        atoms = [(k, atom) for k, driver in enumerate(self.all) for atom in driver.atoms]
        return DriverArrays(
            np.array([driver.factor for driver in self.all], "i4"),
            np.array([(k, atom.variable, atom.lag) for k, atom in atoms], "i4").reshape(-1, 3),
            np.array([atom.knot for _, atom in atoms], float),
        )

    def evaluate(self, variables: Floats, memory: int) -> Floats:
        """(memory + horizon, variables, paths) -> (horizon, drivers, paths)."""
        horizon = len(variables) - memory
        drivers = np.ones((horizon, len(self.all), variables.shape[2]))
        for k, driver in enumerate(self.all):
            if driver.factor >= 0:
                drivers[:, k] = variables[memory:, driver.factor]
            for atom in driver.atoms:
                x = variables[memory - atom.lag :][:horizon, atom.variable]
                drivers[:, k] *= x if atom.knot is None else np.maximum(x - atom.knot, 0) ** 3
        return drivers

    def _pieces(self, column: Column) -> Iterator[tuple[Driver, _Piece]]:
        """The column's random measures, multiplied out into a sum over drivers."""
        factor = self._design.factor_names.index(column.factor) if column.factor else -1
        for chosen in product(*(self._sum(m) for m in column.measures if m.random)):
            levels = tuple(level for piece in chosen for level in piece.levels)
            atoms = tuple(atom for piece in chosen for atom in piece.atoms)
            yield Driver(factor, atoms), _Piece(prod(piece.weight for piece in chosen), levels)

    def _sum(self, measure: Measure) -> list[_Piece]:
        pieces = []
        for k, variable in enumerate(self.variables):
            if variable[:2] != (measure.source, measure.name):
                continue
            own = Level(column=measure.name, level=variable.level)
            levels, atom = (own,) if measure.source == "contagion" else (), Atom(k, measure.lag)
            if not measure.knots:
                pieces.append(_Piece(1.0, levels, (atom,)))
                continue
            powers = [(), (atom,), *((atom._replace(knot=knot),) for knot in measure.knots)]
            weights = splines.powers(measure.knots)[measure.knot]
            pieces += [_Piece(w, levels, atoms) for w, atoms in zip(weights, powers, strict=True)]
        return pieces


def _changes(column: Column, ageing: dict[str, float], periods: range, design: Design) -> bool:
    """Whether a column's weight differs between the periods."""
    return any(
        m.source == "time" or (m.source == "column" and (m.lag or m.name in ageing))
        for m in column.measures
    ) or any(
        level.column in ageing
        or (level.column == "period" and design.frequency.parse(level.level) in periods)
        for level in column.levels
    )
