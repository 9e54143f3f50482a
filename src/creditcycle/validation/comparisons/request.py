"""What a user asks to have compared."""

from math import prod
from typing import Annotated, Self

from pydantic import Field, model_validator

from creditcycle.records import Record
from creditcycle.spec.fields import MAX_FACTORS, Kind, Spec
from creditcycle.validation.specs import MAX_SPECS, NamedSpecs

_Count = Annotated[int, Field(ge=0, le=MAX_FACTORS, strict=True)]


class Grid(Record):
    """One spec at every combination of some factor counts."""

    factors: Annotated[
        dict[Kind, Annotated[tuple[_Count, ...], Field(min_length=1)]], Field(min_length=1)
    ]
    """For each kind, the counts to try: `{"macro": [3, 4], "frailty": [0, 1, 2]}`."""
    spec: Spec = Spec()
    """The rest of each spec, written for the largest counts."""


class ComparisonRequest(Record):
    """Specs by name, a grid of them, or both."""

    specs: NamedSpecs = Field(default_factory=dict)
    """By name."""
    grid: Grid | None = None
    """One `spec` at every combination of the counts in `factors`."""

    @model_validator(mode="after")
    def _has_specs(self) -> Self:
        count = len(self.specs)
        if self.grid:
            count += prod(len(set(counts)) for counts in self.grid.factors.values())
        if not 1 <= count <= MAX_SPECS:
            raise ValueError(f"specs and grid make {count} specs, and must make 1 to {MAX_SPECS}")
        return self
