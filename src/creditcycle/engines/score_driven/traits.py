"""The score-driven engine's settings and the parameters of its factors."""

from typing import Any

from creditcycle.design.engine_traits import EngineTraits
from creditcycle.design.parameters import Parameter, lag_name
from creditcycle.errors import InputError
from creditcycle.spec.fields import MAX_ORDER, Spec, factors_of, is_hierarchical
from creditcycle.spec.spec_defaults import estimation_with


def _defaults(spec: Spec) -> dict[str, Any]:
    if is_hierarchical(spec):
        raise InputError("deviations, factor_terms and volatility need the state_space engine.")
    foreign = ("ar", "method", "draws", "coefficients")
    imported = any(name.startswith("first[") for name in spec.fixed)
    return {
        "first_factors": spec.first_factors or ("estimated" if imported else None),
        "estimation": estimation_with(spec, {"starts": 16}, foreign),
        "p": spec.p or _order_in_fixed(spec, "A"),
        "q": spec.q or _order_in_fixed(spec, "B"),
    }


def _order_in_fixed(spec: Spec, symbol: str) -> int:
    """An imported model shows its orders in its parameters' names."""
    lags = range(2, MAX_ORDER + 1)
    return max(
        (k for k in lags for name in spec.fixed if name.startswith(f"{symbol}{k}[")), default=1
    )


def _dynamics(spec: Spec) -> list[Parameter]:
    factors = [factor.name for factor in factors_of(spec)]
    reactions = [
        Parameter(
            name=lag_name("A", lag, f), role="reaction", owner=f, lower=0 if lag == 1 else None
        )
        for f in factors
        for lag in range(1, (spec.p or 0) + 1)
    ]
    persistences = [
        Parameter(name=lag_name("B", lag, f), role="persistence", owner=f)
        for f in factors
        for lag in range(1, (spec.q or 0) + 1)
    ]
    estimated = factors if spec.first_factors == "estimated" else []
    firsts = [Parameter(name=f"first[{f}]", role="first_factor", owner=f) for f in estimated]
    return reactions + persistences + firsts


TRAITS = EngineTraits(
    defaults=_defaults,
    dynamics=_dynamics,
    anchor={"fixed": 1.0},
    scale_role="reaction",
    allows_unit_root=True,
    follows_observations=True,
    nests_exactly=False,
)
