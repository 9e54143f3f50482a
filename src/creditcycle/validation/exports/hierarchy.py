"""What the kernels rely on in a model's deviations, factor terms and parameter draws."""

from collections.abc import Sequence

import numpy as np

from creditcycle.design.columns import Column
from creditcycle.design.covariates.observed import Variable
from creditcycle.design.design import Design
from creditcycle.design.deviations import cells_of, parameters_of
from creditcycle.design.parameters import POSITIVE, Parameter
from creditcycle.design.terms.factor_terms import factor_parameters
from creditcycle.families.rate import Rate
from creditcycle.model import Fitted
from creditcycle.records import Floats

_OF_CELLS = ("deviation", "noise", "deviation_persistence")
_OF_FACTORS = ("drive", "shift")


def hierarchy_fault(design: Design) -> str | None:
    """The design's plainer parts must have been found sound."""
    spec = design.spec
    expected: list[Parameter] = []
    for block, layout in design.blocks.items():
        deviations = spec.block(block).deviations
        if deviations and not set(deviations.by or ()) <= set(layout.levels):
            return f"its deviations of {block} are by an attribute that it has no levels of"
        if layout.cells != (cells_of(block, deviations, layout.levels) if deviations else ()):
            return f"the cells of {block} that deviate are not those of its spec"
        expected += parameters_of(block, deviations, layout.cells) if deviations else []
        columns = {tuple(level.column for level in cell) for cell in layout.sized}
        has_sizes = isinstance(design.family(block), Rate) or design.spec.block(block).precision_by
        if layout.sized and not (has_sizes and len(columns) == 1 and all(columns)):
            return f"the cells of {block} that have a size do not fit it"
    if _identities(design.parameters, _OF_CELLS) != _identities(expected, _OF_CELLS):
        return "the parameters of its deviations are not those of its spec"

    moving = design.factor_columns
    if not set(moving) == set(spec.factor_terms) <= set(design.factor_names) or any(
        (bool(own.drives), bool(own.shifts))
        != (bool(spec.factor_terms[name].drives), bool(spec.factor_terms[name].shifts))
        for name, own in moving.items()
    ):
        return "its factor terms are not those of its spec"
    if not all(_can_move(c, design) for own in moving.values() for c in own.drives + own.shifts):
        return "a factor term is not one of its macro series, within its memory"
    expected = factor_parameters(spec, moving)
    if _identities(design.parameters, _OF_FACTORS) != _identities(expected, _OF_FACTORS):
        return "the parameters of its factor terms are not those of its spec"
    return None


def _identities(parameters: Sequence[Parameter], roles: Sequence[str]) -> list[tuple[str, ...]]:
    return [(p.name, p.role, p.owner) for p in parameters if p.role in roles]


def _can_move(column: Column, design: Design) -> bool:
    if column.factor or column.levels or len(column.measures) != 1:
        return False
    (measure,), recipe = column.measures, design.recipe
    known = Variable(measure.source, measure.name) in recipe.forecast_variables
    return known and not measure.knots and 0 <= measure.lag <= recipe.memory


def draws_fault(fitted: Fitted, allows_unit_root: bool) -> str | None:
    """Each draw must be a model that could have been estimated."""
    design, draws = fitted.design, fitted.document.parameter_draws()
    wanted = design.spec.estimation.parameter_draws if design.free.any() else None
    if draws is None:
        return "it has priors, and no draws of its parameters" if wanted else None
    if not wanted or not wanted <= len(draws) < 2 * wanted:  # each chain has as many
        return "it does not have as many draws of its parameters as its spec asks for"
    if not np.all(np.abs(draws[:, design.free]) <= 1e100):
        return "a draw of its parameters is not finite"
    if not np.all(draws[:, [p.role in POSITIVE for p in design.parameters]] >= 1e-100):
        return "a draw has a scale that is not positive"
    if np.any(np.diff(draws[:, design.cutoffs]) <= 0):
        return "a draw has cut-offs that do not rise"
    most = 1 + (1e-9 if allows_unit_root else -1e-9)
    if any(_largest_root(draws[:, lags]) > most for lags in design.autoregressions):
        return "a draw has dynamics that are not stationary"
    return None


def _largest_root(coefficients: Floats) -> float:  # (draws, lags)
    companions = np.tile(np.eye(coefficients.shape[1], k=-1), (len(coefficients), 1, 1))
    companions[:, 0] = coefficients
    return float(np.abs(np.linalg.eigvals(companions)).max())
