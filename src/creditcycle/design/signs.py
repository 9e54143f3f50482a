"""The directions in which macro series and the credit cycle are known to act."""

from collections.abc import Mapping, Sequence
from typing import Any

from creditcycle.design.columns import Column
from creditcycle.errors import InputError, listing
from creditcycle.spec.fields import Factor, MacroSpec, Spec

_SIZES = {"lower": 1e-8, "upper": 1e3}


def check_signs(spec: Spec, series: Sequence[str]) -> None:
    macro = spec.macro or MacroSpec()
    known = [*series, *(f"pc{k + 1}" for k in range(macro.components))]
    if unknown := [name for name in macro.signs if name not in known]:
        raise InputError(
            f"macro.signs names {listing(unknown)}, but there are {listing(known, 20)}."
        )


def macro_signs(spec: Spec, columns: Sequence[Column]) -> dict[str, dict[str, Any]]:
    """The fields of each coefficient that is all of a signed series' effect on its cells."""
    signs, fields = (spec.macro or MacroSpec()).signs, {}
    for column in columns:
        measure = column.measures[0] if len(column.measures) == 1 else None
        if column.factor or not measure or measure.knots or measure.name not in signs:
            continue
        alike = [c for c in columns if c.measures == column.measures and not c.factor]
        if measure.source in ("series", "component") and _are_apart(alike):
            sign = signs[measure.name]
            bound = {"lower" if sign > 0 else "upper": 0.0}
            fields[column.name] = (
                {"sign": sign, **_SIZES} if spec.estimation.priors == "weak" else bound
            )
    return fields


def loading_signs(
    spec: Spec, factors: Sequence[Factor], columns: Mapping[str, Sequence[Column]]
) -> dict[str, dict[str, Any]]:
    """Under weak priors every cell moves with the first credit factor, none against it."""
    first = next((factor.name for factor in factors if factor.kind != "macro"), None)
    own = {block: [c for c in each if c.factor == first] for block, each in columns.items()}
    if spec.estimation.priors != "weak" or first is None or own.get("macro"):
        return {}
    if not all(_are_apart(each) and not any(c.measures for c in each) for each in own.values()):
        return {}
    return {
        column.name: {"sign": 1, "exchangeable": f"{block}[{first}]", **_SIZES}
        for block, each in own.items()
        for column in each
    }


def _are_apart(columns: Sequence[Column]) -> bool:
    """Whether no cell has two of them. Otherwise some are differences, which may have any sign."""
    return len({frozenset(level.column for level in column.levels) for column in columns}) <= 1
