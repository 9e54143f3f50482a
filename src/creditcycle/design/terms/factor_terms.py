"""Macro series that move a factor, from a spec's terms to columns and parameters."""

from dataclasses import replace

from creditcycle.design.columns import Column, FactorColumns
from creditcycle.design.parameters import Parameter, Role
from creditcycle.design.signs import macro_signs
from creditcycle.design.terms.expansion import Vocabulary, expand
from creditcycle.errors import InputError, listing
from creditcycle.spec.fields import Spec


def factor_columns(spec: Spec, words: Vocabulary) -> dict[str, FactorColumns]:
    """`words` has the macro series, their components and the factors."""
    names = [factor.name for factor in words.factors]
    if unknown := [name for name in spec.factor_terms if name not in names]:
        raise InputError(
            f"factor_terms names {listing(unknown)}, but the factors are: "
            f"{listing(names) or 'none'}."
        )
    return {
        name: FactorColumns(
            drives=_columns(f"{name}.drives", terms.drives, words),
            shifts=_columns(f"{name}.shifts", terms.shifts, words),
        )
        for name, terms in spec.factor_terms.items()
    }


def factor_parameters(spec: Spec, columns: dict[str, FactorColumns]) -> list[Parameter]:
    parameters = []
    for factor in sorted(columns):
        both: dict[Role, tuple[Column, ...]] = {
            "drive": columns[factor].drives,
            "shift": columns[factor].shifts,
        }
        for role, own in both.items():
            signs = macro_signs(spec, own)
            parameters += [
                Parameter(name=c.name, role=role, owner=factor, **signs.get(c.name, {}))
                for c in own
            ]
    return parameters


def _columns(owner: str, terms: tuple[str, ...], words: Vocabulary) -> tuple[Column, ...]:
    columns = expand(terms, replace(words, block=owner))
    for column in columns:
        sources = [None if measure.knots else measure.source for measure in column.measures]
        if column.factor or column.levels or sources not in (["series"], ["component"]):
            raise InputError(
                f"{column.name} cannot move a factor. Such a term is one macro series or principal "
                "component, perhaps lagged."
            )
    return tuple(columns)
