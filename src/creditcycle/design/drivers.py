"""Signals on future paths.

A driver is a product of whatever differs between paths: a factor, covariates, or both. Every
signal is then linear in the drivers, with weights that depend only on the cell and the period.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditcycle.design.ageing import advanced, outgrown
from creditcycle.design.cells import aged
from creditcycle.design.columns import Column, Level, Measure
from creditcycle.design.covariates.observed import Variable
from creditcycle.design.design import Design
from creditcycle.design.deviations import Effects
from creditcycle.design.sample import Sample
from creditcycle.design.terms import splines
from creditcycle.design.terms.design_matrix import Evaluator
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


class Weight(NamedTuple):
    """The part of a term that is the same on every path and at any parameters."""

    levels: frozenset[Level]
    measures: tuple[Measure, ...]


class Summand(NamedTuple):
    """A signal is the sum of values[place] × scale × driver × weight."""

    place: int  # −1 for a coefficient of 1
    scale: float
    driver: int  # −1 for none
    weight: Weight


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
    """A design's variables and drivers. In both, the factors come first. After `all` the
    drivers end with the cells' `effects`.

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
        self.effects = Effects.of(design)
        self.width = len(self.all) + len(self.effects.cells)

    @property
    def shown(self) -> dict[Variable, int]:
        """The variables that are drivers themselves, each with its place among those."""
        m, places = len(self._design.factors), {driver: k for k, driver in enumerate(self.all)}
        own = {
            variable: Driver(k, ()) if k < m else Driver(-1, (Atom(k, 0),))
            for k, variable in enumerate(self.variables)
        }
        return {variable: places[driver] for variable, driver in own.items() if driver in places}

    def signals(
        self,
        sample: Sample,
        values: Floats,
        block: str,
        cells: pd.DataFrame,  # attributes as they stand today
        periods: range,
        *,
        ageing: bool = True,
        seasons: bool = True,
    ) -> Signals:
        summands, values = self.summands(block), np.append(values, 1.0)
        if not seasons:
            summands = [s for s in summands if all(m.source != "season" for m in s.weight.measures)]
        weights = weights_of(sample, block, [s.weight for s in summands], cells, periods, ageing)
        totals = np.zeros((self.width + 1, *weights.shape[1:]))
        for summand, weight in zip(summands, weights, strict=True):
            totals[summand.driver] += values[summand.place] * summand.scale * weight
        return Signals(totals[-1].copy(), np.moveaxis(totals[:-1], 0, -1).copy())

    def summands(self, block: str) -> list[Summand]:
        places = {driver: k for k, driver in enumerate(self.all)}
        return [
            Summand(
                self._design.index[column.name],
                piece.weight,
                places.get(driver, -1),
                Weight(
                    frozenset(column.levels + piece.levels),
                    tuple(measure for measure in column.measures if not measure.random),
                ),
            )
            for column in self._design.blocks[block].columns
            for driver, piece in self._pieces(column)
        ] + [
            Summand(-1, 1.0, len(self.all) + k, Weight(frozenset(cell), ()))
            for k, cell in enumerate(self.effects.cells)
            if self.effects.blocks[k] == block
        ]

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


def weights_of(
    sample: Sample,
    block: str,
    weights: Sequence[Weight],
    cells: pd.DataFrame,  # attributes as they stand today
    periods: range,
    ageing: bool,
) -> Floats:  # (weights, periods or 1, cells)
    design = sample.design
    rates = (design.spec.ageing or {}) if ageing else {}
    bands = outgrown(design, block, rates, len(periods))
    rates = {a: r for a, r in rates.items() if a in bands or a not in design.blocks[block].levels}
    if not any(_changes(weight, rates, periods, design) for weight in weights):
        periods = periods[:1]
    rows = cells.iloc[np.tile(np.arange(len(cells)), len(periods))]
    rows = rows.assign(period=np.repeat(periods, len(cells)))
    rows = aged(rows, rates, (rows["period"] - sample.periods[-1]) / design.frequency.per_year)
    for column in bands:
        rows = advanced(sample, block, rows, column)
    evaluator = Evaluator(sample.setting, block, rows)
    values = np.array([evaluator.product(*weight) for weight in weights])
    return values.reshape(len(weights), len(periods), len(cells))


def _changes(weight: Weight, ageing: dict[str, float], periods: range, design: Design) -> bool:
    """Whether it differs between the periods."""
    return any(
        m.source in ("time", "season") or (m.source == "column" and (m.lag or m.name in ageing))
        for m in weight.measures
    ) or any(
        level.column in ageing
        or (level.column == "period" and design.frequency.parse(level.level) in periods)
        for level in weight.levels
    )
