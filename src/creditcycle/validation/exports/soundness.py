"""What fitting guarantees of a model and the kernels rely on, checked of one from elsewhere."""

from math import prod

import numpy as np

from creditcycle.design.columns import Column
from creditcycle.design.covariates.covariate_fit import MAX_VAR_ORDER
from creditcycle.design.design import Design
from creditcycle.design.parameters import DYNAMICS, with_fixed
from creditcycle.design.shapes import cutoff_names
from creditcycle.engines.registry import engine_of
from creditcycle.errors import InputError
from creditcycle.model import Fitted
from creditcycle.simulation.paths import CHUNK
from creditcycle.spec.fields import MAX_PARAMETERS, Parameters, factors_of
from creditcycle.spec.pools import member_specs
from creditcycle.spec.spec_defaults import MAX_PERIODS, with_defaults
from creditcycle.spec.terms import MAX_KNOTS, MAX_LAG, MAX_PARTS
from creditcycle.validation.exports.hierarchy import draws_fault, hierarchy_fault


def check_model(fitted: Fitted) -> None:
    """No kernel runs until every member has been found sound."""
    if fitted.spec.pool and (cause := _pool_fault(fitted)):
        raise InputError(f"{cause}.")
    for name, _, own in fitted.members:
        design, where = own.design, f"in the member {name}, " if name else ""
        unit_root = engine_of(design.spec).TRAITS.allows_unit_root
        if cause := _fault(own) or hierarchy_fault(design) or draws_fault(own, unit_root):
            raise InputError(f"{where}{cause}.")
        values = dict(zip(design.index, own.values, strict=True))
        cutoffs = cutoff_names(design.spec, design.ratings)
        with_fixed(design.parameters, values, {}, unit_root, cutoffs)
    for _, _, own in fitted.members:
        # Draws that are not stored would take long to make.
        parameters: Parameters = "estimated" if own.document.draws is None else "uncertain"
        paths = own.future(2, parameters=parameters).paths(seed=0, chunk=0, total=CHUNK)
        if not np.isfinite(paths.drivers).all():
            raise InputError("its simulated paths are not finite.")


def _pool_fault(fitted: Fitted) -> str | None:
    members, specs = fitted.members, member_specs(fitted.spec)
    if fitted.spec.preset or {name: own.spec for name, _, own in members} != specs:
        return "its members are not those of its spec"
    if abs(sum(member.weight for member in members) - 1) > 1e-9:
        return "its members' weights do not add up to 1"
    if len({own.document.last_period for _, _, own in members}) > 1:
        return "its members do not have the same last period"
    return None


def _fault(fitted: Fitted) -> str | None:
    document, design, panel = fitted.document, fitted.design, fitted.panel
    spec, recipe, today = design.spec, design.recipe, panel.frequency.parse(document.last_period)
    # An update may have removed the sample's last period, so the panel need not reach it.
    open_ended = spec.model_copy(update={"sample": spec.sample.model_copy(update={"to": None})})
    traits = engine_of(spec).TRAITS
    filled = with_defaults(panel, open_ended, traits.defaults)
    # An earlier release took no PDs from EDFs, and left `pd_from` empty.
    pd_from = spec.pd_from if filled.pd_from == "edf" else filled.pd_from
    filled = filled.model_copy(update={"sample": spec.sample, "pd_from": pd_from})
    dynamics = [p for p in design.parameters if p.role in DYNAMICS]
    columns = [column for block in design.blocks.values() for column in block.columns]
    least_memory = max(MAX_VAR_ORDER, panel.frequency.per_year * bool(recipe.contagion))
    faults = {
        "the panel's frequency or rating scale is not the model's": (panel.frequency, panel.ratings)
        != (design.frequency, design.ratings),
        "its spec does not have every default filled in": filled != spec or spec.preset,
        "its factors and blocks are not those of its spec": design.factors != factors_of(spec)
        or tuple(design.blocks) != spec.blocks
        or recipe.counts_from != spec.pd_from,
        "its last period lies outside its sample and data": not design.periods
        or not design.periods[-1] <= today < design.periods.start + MAX_PERIODS,
        "it does not have one estimate for each of its parameters": not (
            len(document.estimates) == len(design.parameters) == len(design.index)
        ),
        "a fixed parameter's estimate is not its value": any(
            p.fixed not in (None, each.value)
            for p, each in zip(design.parameters, document.estimates, strict=False)
        ),
        "its factors' dynamics are not those of its spec": [
            (p.name, p.role, p.owner) for p in dynamics
        ]
        != [(p.name, p.role, p.owner) for p in traits.dynamics(spec)],
        "its transitions are not on its rating scale": "transitions" in design.blocks
        and design.groups("transitions") != design.ratings,
        "its covariates have no autoregression that fits them": len(recipe.forecast_variables)
        != (len(document.autoregression.means) if document.autoregression else 0),
        "its terms are beyond the limits": not least_memory <= recipe.memory <= MAX_LAG
        or len(columns) > len(design.blocks) * MAX_PARAMETERS
        or not all(_is_sound(column, design) for column in columns),
        "a scale of its standardisation is not positive": any(
            scale <= 0 for _, scale in recipe.standardisation.values()
        ),
    }
    return next((cause for cause, found in faults.items() if found), None)


def _is_sound(column: Column, design: Design) -> bool:
    measures = column.measures
    return (
        column.name in design.index
        and design.parameters[design.index[column.name]].role in ("offset", "loading")
        and column.factor in (None, *design.factor_names)
        and len(measures) + len(column.levels) <= MAX_PARTS
        and all(0 <= m.lag <= (design.recipe.memory if m.random else MAX_LAG) for m in measures)
        and all(len(m.knots) <= MAX_KNOTS for m in measures)
        and prod(max(len(m.knots), 1) for m in measures) <= MAX_PARAMETERS
    )
