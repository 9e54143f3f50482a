"""The state-space engine's settings and the parameters of its factors."""

from typing import Any

from creditcycle.design.engine_traits import EngineTraits
from creditcycle.design.parameters import Parameter, lag_name
from creditcycle.errors import InputError, listing
from creditcycle.spec.fields import BLOCKS, EstimationSpec, Spec, factors_of, is_hierarchical
from creditcycle.spec.spec_defaults import estimation_with
from creditcycle.spec.terms import parse

_ESTIMATION = {
    "starts": 8,
    "method": "importance_sampling",
    "draws": 8_192,
    "coefficients": "plain",
}
_HIERARCHICAL_ESTIMATION = {"starts": 4, "method": "laplace", "coefficients": "plain"}


def _defaults(spec: Spec) -> dict[str, Any]:
    estimation = estimation_with(spec, _ESTIMATION, ("p", "q", "first_factors", "scaling"))
    if is_hierarchical(spec):
        estimation = estimation_with(spec, _HIERARCHICAL_ESTIMATION, ())
        _check_hierarchical(spec, estimation)
    if estimation.priors == "weak" and estimation.coefficients == "integrated":
        raise InputError(
            "estimation.coefficients integrated is for flat priors. Under weak priors the draws "
            "integrate out every parameter."
        )
    if spec.macro and spec.macro.distribution == "student_t":
        raise InputError("Student t macros need the score_driven engine.")
    return {"ar": _orders(spec), "estimation": estimation}


def _check_hierarchical(spec: Spec, estimation: EstimationSpec) -> None:
    terms = [term for block in BLOCKS for term in spec.block(block).terms or ()]
    faults = {
        "estimation.method importance_sampling": estimation.method != "laplace",
        "estimation.coefficients integrated": estimation.coefficients != "plain",
        "a macro block or macro factors; name the series in factor_terms instead": "macro"
        in (*(spec.blocks or ()), *(factor.kind for factor in factors_of(spec))),
        "contagion": any(part.contagion for term in terms for part in parse(term)),
    }
    if found := [fault for fault, present in faults.items() if present]:
        raise InputError(
            f"A model with deviations, factor_terms or volatility cannot have {found[0]}."
        )


def _orders(spec: Spec) -> dict[str, int]:
    orders = {f.name: 2 if f"phi2[{f.name}]" in spec.fixed else 1 for f in factors_of(spec)}
    if isinstance(spec.ar, int):
        return dict.fromkeys(orders, spec.ar)
    if unknown := [name for name in spec.ar or {} if name not in orders]:
        raise InputError(f"ar names {listing(unknown)}, but the factors are {listing(orders)}.")
    return orders | (spec.ar or {})


def _dynamics(spec: Spec) -> list[Parameter]:
    return [
        Parameter(name=lag_name("phi", lag, factor), role="persistence", owner=factor)
        for factor, order in _orders(spec).items()
        for lag in range(1, order + 1)
    ]


TRAITS = EngineTraits(
    defaults=_defaults,
    dynamics=_dynamics,
    anchor={"lower": 0.0},  # a factor has unit variance, which leaves only its sign
    scale_role="loading",
    allows_unit_root=False,
    follows_observations=False,
    nests_exactly=True,
)
