"""The observation families by name. A new one is imported here and added to `_ALL`."""

from typing import cast

from creditcycle.errors import InputError, listing
from creditcycle.families.beta import Beta
from creditcycle.families.beta_binomial import BetaBinomial
from creditcycle.families.binomial import Binomial
from creditcycle.families.dirichlet_multinomial import DirichletMultinomial
from creditcycle.families.family import Family, LgdFamily
from creditcycle.families.gaussian import Gaussian
from creditcycle.families.inflated_beta import InflatedBeta
from creditcycle.families.ordered_logit import OrderedLogit
from creditcycle.families.rate import Rate

# The first for each kind of data is its default.
_ALL = (
    Gaussian(),
    Binomial(),
    OrderedLogit(),
    Beta(),
    BetaBinomial(),
    Rate(),
    InflatedBeta(),
    DirichletMultinomial(),
)
BY_NAME: dict[str, Family] = {family.name: family for family in _ALL}

_OBSERVES = {
    "macro": "values",
    "transitions": "transitions",
    "defaults": "defaults",
    "lgd": "lgds",
    "edf": "values",
}


def lgd_family_named(name: str) -> LgdFamily:
    return cast(LgdFamily, family_for("lgd", name))


def family_for(block: str, name: str | None = None) -> Family:
    """The block's family of that name, or its default."""
    own = {family.name: family for family in _ALL if family.observes == _OBSERVES[block]}
    if name is not None and name not in own:
        raise InputError(f"{block}.family is {name}, but the choices are {listing(own)}.")
    return own[name or next(iter(own))]
