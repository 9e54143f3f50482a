"""A spec resolved against a panel: all that is learnt from the sample except the estimates."""

from functools import cached_property
from typing import cast

import numpy as np
from pydantic import Field

from creditcycle.data import Frequency
from creditcycle.design.columns import BlockDesign, FactorColumns
from creditcycle.design.covariates.observed import Recipe
from creditcycle.design.parameters import PERSISTENCE, Parameter
from creditcycle.design.shapes import shape_names
from creditcycle.design.tables import groups_of
from creditcycle.errors import Notice
from creditcycle.families import family_for
from creditcycle.families.family import CountFamily, Family, LgdFamily
from creditcycle.families.ordered_logit import OrderedLogit
from creditcycle.records import Floats, Indices, Mask, Record
from creditcycle.spec.fields import Factor, Spec, family_of


class Design(Record):
    """Stored with the model, so that new data is read exactly as the sample was.

    Everywhere, `values` is a vector with one entry for each of `parameters`, fixed ones included.
    """

    spec: Spec
    frequency: Frequency
    ratings: tuple[str, ...]
    factors: tuple[Factor, ...]
    blocks: dict[str, BlockDesign]
    recipe: Recipe
    parameters: tuple[Parameter, ...]
    warnings: tuple[Notice, ...]
    factor_columns: dict[str, FactorColumns] = Field(default_factory=dict)

    @cached_property
    def periods(self) -> range:
        """The estimation sample."""
        first, last = str(self.spec.sample.first), str(self.spec.sample.to)
        return range(self.frequency.parse(first), self.frequency.parse(last) + 1)

    @property
    def periods_before(self) -> int:
        """How long before the sample a hierarchical model's factors begin to follow the macros."""
        return max(self.frequency.per_year * bool(self.factor_columns), 2)

    @cached_property
    def factor_names(self) -> tuple[str, ...]:
        return tuple(factor.name for factor in self.factors)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each parameter's place in `values`."""
        return {parameter.name: k for k, parameter in enumerate(self.parameters)}

    @property
    def free(self) -> Mask:
        return np.array([parameter.fixed is None for parameter in self.parameters], bool)

    def having(self, role: str, owner: str | None = None) -> Indices:
        """The places of the parameters with a role, in order of lag or rating."""
        places = enumerate(self.parameters)
        return np.array([k for k, p in places if p.role == role and owner in (None, p.owner)], "i4")

    @cached_property
    def autoregressions(self) -> tuple[Indices, ...]:
        """The places of the lags' coefficients, for each factor and each block's deviations."""
        owners = dict.fromkeys((p.role, p.owner) for p in self.parameters if p.role in PERSISTENCE)
        return tuple(self.having(*each) for each in owners)

    def with_fixed(self, values: Floats) -> Floats:
        """`values` (..., parameters), with the fixed parameters put in."""
        return np.where(self.free, values, [p.fixed or 0.0 for p in self.parameters])

    def family(self, block: str) -> Family:
        return family_of(self.spec, block)

    def count_family(self, block: str) -> CountFamily:
        """Of the defaults behind a block that gives PDs. Firms with EDFs default independently."""
        return cast(CountFamily, family_for("defaults") if block == "edf" else self.family(block))

    @property
    def counts_defaults(self) -> bool:
        """Whether the block behind the PDs has numbers of defaults, as rates and EDFs do not."""
        block = self.spec.pd_from
        return block is not None and block != "edf" and self.count_family(block).counts_firms

    @property
    def own_intercepts(self) -> Mask:  # (ratings,), or none without transitions
        """The ratings whose cut-offs can move together, as an intercept would move them."""
        unshared = np.bincount(self.cutoffs.ravel(), minlength=len(self.parameters)) == 1
        return (self.free & unshared)[self.cutoffs].all(axis=1)

    @property
    def move_family(self) -> OrderedLogit:
        return cast(OrderedLogit, self.family("transitions"))

    @property
    def lgd_family(self) -> LgdFamily:
        return cast(LgdFamily, self.family("lgd"))

    def groups(self, block: str) -> tuple[str, ...]:
        """The series, ratings or firms whose families have parameters of their own."""
        return groups_of(block, self.blocks[block])

    def shapes(self, block: str) -> Indices:  # (groups, the family's parameters)
        """The places of each group's variance, cut-offs or precision."""
        names = shape_names(self.spec, block, self.groups(block), self.ratings)
        return np.array([[self.index[name] for name in each] for each in names], "i4")

    @cached_property
    def cutoffs(self) -> Indices:  # (ratings, ratings), or no rows without transitions
        """The places of each rating's cut-offs. Ratings may share some."""
        if "transitions" not in self.blocks:
            return np.empty((0, len(self.ratings)), "i4")
        return self.shapes("transitions")[:, : len(self.ratings)]
