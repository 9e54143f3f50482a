"""What a user asks of a backtest."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from creditcycle.errors import listing
from creditcycle.records import Record
from creditcycle.risk.requests import Draws, Horizon
from creditcycle.spec.fields import Spec
from creditcycle.validation.specs import NamedSpecs, SpecName

BENCHMARKS = ("long_run_mean", "last_rate")
DEFAULT_SPECS = {"auto": Spec(preset="auto")}

_Period = Annotated[str, Field(max_length=20)]
_Column = Annotated[str, Field(min_length=1, max_length=500)]
_Grouping = _Column | Annotated[tuple[_Column, ...], Field(min_length=1, max_length=5)]
_Levels = Annotated[
    dict[_Column, Annotated[tuple[_Column, ...], Field(min_length=1, max_length=1_000)]],
    Field(min_length=1, max_length=5),
]


class Origins(Record):
    """The periods at whose ends the forecasts are made."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    first: _Period = Field(alias="from")
    to: _Period | None = None
    """By default, the last period with a whole horizon of data after it."""
    step: Horizon | None = None
    """In periods. By default, a year."""


class BacktestRequest(Draws):
    """Which specs to refit, at which origins, and how far ahead to forecast."""

    specs: NamedSpecs = Field(default_factory=DEFAULT_SPECS.copy)
    """By name. At each origin, `sample.to` becomes that origin, and a preset chooses afresh. By
    default the recommended model, named `auto`."""
    origins: Origins
    """When the forecasts are made: `from` a period, and if wanted `to` one and in what `step`."""
    horizon: Horizon
    """How far ahead each forecast reaches, in periods."""
    benchmark: SpecName = BENCHMARKS[0]
    """What relative errors and tests refer to: `long_run_mean`, `last_rate` or one of the specs."""
    by: Annotated[tuple[_Grouping, ...], Field(max_length=20)] | None = None
    """Groupings, each an attribute or a list of attributes to cross. By default, each text
    attribute. `rating` is always one, where there is such an attribute."""
    subsets: Annotated[dict[_Column, _Levels], Field(max_length=20)] = Field(default_factory=dict)
    """Named groups that pool levels, such as `{"SpG": {"rating": ["BB", "B", "CCC"]}}`. Each is
    scored whole, and by the groupings of the other attributes."""
    level: Annotated[float, Field(ge=0.01, le=0.999)] = 0.9
    """Of the central intervals."""
    conditional: bool = False
    """Whether each forecast is given the macros that followed. The fits never see them."""

    @property
    def models(self) -> tuple[str, ...]:
        return (*self.specs, *BENCHMARKS)

    @model_validator(mode="after")
    def _names_are_clear(self) -> Self:
        if taken := [name for name in BENCHMARKS if name in self.specs]:
            raise ValueError(f"{listing(taken)} is a built-in benchmark, and cannot name a spec")
        if self.benchmark not in self.models:
            raise ValueError(f"benchmark must be one of {listing(self.models, 20)}")
        return self
