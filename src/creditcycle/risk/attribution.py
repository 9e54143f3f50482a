"""Where the cycle's part of a signal comes from."""

from collections.abc import Iterable

from creditcycle.design.columns import Column
from creditcycle.design.covariates.observed import Variable
from creditcycle.design.design import Design
from creditcycle.design.drivers import Drivers
from creditcycle.spec.fields import KINDS

SOURCES = (*KINDS, "covariates", "contagion")
"""Each kind of factor; observed macro series and their principal components; contagion."""
CELL = "cell"
"""A cell's own deviation, which is a source only in the models that have it."""


def name_of(variable: Variable) -> str:
    if variable.source == "contagion":
        return f"contagion({variable.name})={variable.level}"
    return variable.name


def source_of_column(design: Design, column: Column) -> str | None:
    """None for what does not move with the cycle: intercepts, attributes and time."""
    factor = design.factor_names.index(column.factor) if column.factor else -1
    return _source(design, factor, (m.source for m in column.measures if m.random))


def sources_of_drivers(design: Design, drivers: Drivers) -> list[str | None]:
    return [
        _source(design, each.factor, (drivers.variables[a.variable].source for a in each.atoms))
        for each in drivers.all
    ] + [CELL] * len(drivers.effects.cells)


def _source(design: Design, factor: int, variables: Iterable[str]) -> str | None:
    """A product counts for its factor, if it has one."""
    if factor >= 0:
        return design.factors[factor].kind
    kinds = set(variables)
    return "contagion" if "contagion" in kinds else "covariates" if kinds else None
