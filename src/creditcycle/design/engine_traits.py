"""What an engine declares of itself, so that nothing else need ask which one it has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from creditcycle.design.parameters import Parameter, Role
from creditcycle.spec.fields import Spec
from creditcycle.spec.spec_defaults import EngineDefaults


@dataclass(frozen=True)
class EngineTraits:
    defaults: EngineDefaults
    dynamics: Callable[[Spec], list[Parameter]]  # of the factors, for a spec with its defaults
    anchor: Mapping[str, float]  # the fields of the loading that identifies a factor
    scale_role: Role  # the parameters that make a factor vanish when they are 0
    allows_unit_root: bool
    follows_observations: bool  # whether a portfolio's defaults can move the factors
    nests_exactly: bool  # whether a factor that vanishes leaves the others as they would be alone
