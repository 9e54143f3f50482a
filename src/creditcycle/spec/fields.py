"""What a user asks to have fitted. `resolve` fills in every default."""

from typing import Annotated, Literal, get_args

from pydantic import ConfigDict, Field, StringConstraints

from creditcycle.families import family_for
from creditcycle.families.family import Family
from creditcycle.records import Record

Kind = Literal["macro", "frailty", "industry", "lgd"]
BlockName = Literal["macro", "transitions", "defaults", "lgd", "edf"]
KINDS: tuple[Kind, ...] = get_args(Kind)
BLOCKS: tuple[BlockName, ...] = get_args(BlockName)

MAX_FACTORS = 24
MAX_PARAMETERS = 2_500
MAX_ORDER = 6

_Name = Annotated[str, StringConstraints(min_length=1, max_length=200)]
_Term = Annotated[str, StringConstraints(min_length=1, max_length=1_000)]
_Count = Annotated[int, Field(ge=0, le=MAX_FACTORS, strict=True)]
_Order = Annotated[int, Field(ge=1, le=MAX_ORDER, strict=True)]
_ArOrder = Annotated[int, Field(ge=0, le=2, strict=True)]


class SampleSpec(Record):
    """The periods to estimate on."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    first: _Name | None = Field(default=None, alias="from")
    """By default, the first period with credit data."""
    to: _Name | None = None
    """The model's today. By default, the last period with data in any table."""


class BlockSpec(Record):
    """How the signal of a block's cells is made, and how their data follow it."""

    family: _Name | None = None
    """The distribution of the data given their signal. By default, the block's usual one."""
    terms: Annotated[tuple[_Term, ...], Field(max_length=MAX_PARAMETERS)] | None = None
    anchors: tuple[_Name, ...] | None = None
    """A series or rating for each factor of the block's kind. By default, chosen from the data."""


class MacroSpec(BlockSpec):
    """The macro series: a block of their own, covariates of other blocks, or both."""

    series: tuple[_Name, ...] | None = None
    """The series of the macro block and of the principal components. By default, all."""
    standardize: bool = True
    intercepts: bool = False
    distribution: Literal["gaussian", "student_t"] = "gaussian"
    components: Annotated[int, Field(ge=0, le=50)] = 0
    """How many principal components the terms `pc1`, `pc2`, ... and `pc` may use."""


class LgdSpec(BlockSpec):
    """The block of losses given default."""

    boundary: Annotated[float, Field(ge=1e-12, lt=0.5)] | Literal["drop"] = 0.005
    """How far inside (0, 1) values at or past its ends are put, or "drop"."""


class EstimationSpec(Record):
    """How the likelihood is maximised. The same settings give the same estimates."""

    starts: Annotated[int, Field(ge=1, le=256)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    max_iterations: Annotated[int, Field(ge=1, le=100_000)] = 2_000
    method: Literal["importance_sampling", "laplace"] | None = None
    """State-space only."""
    draws: Annotated[int, Field(ge=16, le=100_000)] | None = None
    """State-space only: importance draws, antithetic ones included."""
    coefficients: Literal["plain", "integrated"] | None = None
    """State-space only: whether the coefficients of terms without a factor are integrated out."""


class Spec(Record):
    """A model, before it meets a panel."""

    engine: Literal["score_driven", "state_space"] = "score_driven"
    factors: dict[Kind, _Count | tuple[_Name, ...]] = Field(default_factory=dict)
    """For each kind, a count or a list of names. `{}` is a static model."""
    p: _Order | None = None
    """Score-driven only: the lags of the score. 1 by default."""
    q: _Order | None = None
    """Score-driven only: the lags of the factors. 1 by default."""
    ar: _ArOrder | dict[_Name, _ArOrder] | None = None
    """State-space only: the autoregressive order of all factors, or of each. 1 by default."""
    blocks: tuple[BlockName, ...] | None = None
    pd_from: Literal["transitions", "defaults"] | None = None
    sample: SampleSpec = SampleSpec()
    macro: MacroSpec | None = None
    transitions: BlockSpec | None = None
    defaults: BlockSpec | None = None
    lgd: LgdSpec | None = None
    edf: BlockSpec | None = None
    ageing: dict[_Name, float] | None = None
    """Numeric columns that grow in forecasts, and by how much a year. By default `age`, by 1."""
    fixed: dict[str, float] = Field(default_factory=dict)
    estimation: EstimationSpec = EstimationSpec()

    def block(self, name: str) -> BlockSpec:
        """The settings of a block, or its defaults where the spec has none."""
        return getattr(self, name) or {"macro": MacroSpec, "lgd": LgdSpec}.get(name, BlockSpec)()


def family_of(spec: Spec, block: str) -> Family:
    return family_for(block, spec.block(block).family)


class Factor(Record):
    name: str
    kind: Kind


def factors_of(spec: Spec) -> tuple[Factor, ...]:
    """The spec's factors, kind by kind."""
    factors: list[Factor] = []
    for kind in KINDS:
        given = spec.factors.get(kind, 0)
        names = [f"{kind}{k + 1}" for k in range(given)] if isinstance(given, int) else given
        factors += [Factor(name=name, kind=kind) for name in names]
    return tuple(factors)
