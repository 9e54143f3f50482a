"""What a user asks to have fitted. `resolve` fills in every default."""

import operator
from typing import Annotated, Any, Literal, get_args

from pydantic import ConfigDict, Field, StringConstraints

from creditcycle.families import family_for
from creditcycle.families.family import Family
from creditcycle.records import Record

Kind = Literal["macro", "frailty", "industry", "lgd"]
BlockName = Literal["macro", "transitions", "defaults", "lgd", "edf"]
PdBlock = Literal["transitions", "defaults", "edf"]
KINDS: tuple[Kind, ...] = get_args(Kind)
BLOCKS: tuple[BlockName, ...] = get_args(BlockName)
PD_BLOCKS: tuple[PdBlock, ...] = get_args(PdBlock)

MAX_FACTORS = 24
MAX_PARAMETERS = 2_500
MAX_ORDER = 6
MAX_MEMBERS = 12

Parameters = Literal["uncertain", "estimated"]
Scaling = Literal["inverse_root", "inverse", "identity"]

_Name = Annotated[str, StringConstraints(min_length=1, max_length=200)]
_Term = Annotated[str, StringConstraints(min_length=1, max_length=1_000)]
_Count = Annotated[int, Field(ge=0, le=MAX_FACTORS, strict=True)]
_Order = Annotated[int, Field(ge=1, le=MAX_ORDER, strict=True)]
_ArOrder = Annotated[int, Field(ge=0, le=2, strict=True)]


class Span(Record):
    """Periods from the first to the last, both included."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    first: _Name = Field(alias="from")
    to: _Name


class SampleSpec(Record):
    """The periods to estimate on."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    first: _Name | None = Field(default=None, alias="from")
    """By default, the first period with credit data."""
    to: _Name | None = None
    """The model's today. By default, the last period with data in any table."""
    exclude: Annotated[tuple[Span, ...], Field(max_length=100, exclude_if=operator.not_)] = ()
    """Periods that teach the estimates nothing. The factors still follow their data."""


class DeviationSpec(Record):
    """How each cell strays from the common cycle. State-space only."""

    by: Annotated[tuple[_Name, ...], Field(max_length=8)] | None = None
    """The text attributes that make a cell. By default, all."""
    ar: _ArOrder = 1
    """The autoregressive order of a cell's lasting deviation, or 0 for none."""
    noise: bool = True
    """Whether a cell also has noise that lasts one period."""
    scales: Literal["shared", "own"] = "shared"
    """Whether each cell has its own size of deviation and of noise."""


class FactorTerms(Record):
    """Macro series that move a factor, such as `gdp` or `lag(pc1, 4)`. State-space only."""

    drives: Annotated[tuple[_Term, ...], Field(max_length=100)] = ()
    """These add to its innovations, so their effect builds up and fades slowly."""
    shifts: Annotated[tuple[_Term, ...], Field(max_length=100)] = ()
    """These add to its level in their own period alone."""


class BlockSpec(Record):
    """How the signal of a block's cells is made, and how their data follow it."""

    family: _Name | None = None
    """The distribution of the data given their signal. By default, the block's usual one."""
    terms: Annotated[tuple[_Term, ...], Field(max_length=MAX_PARAMETERS)] | None = None
    anchors: tuple[_Name, ...] | None = None
    """A series or rating for each factor of the block's kind. By default, chosen from the data."""
    deviations: DeviationSpec | None = None
    precision_by: _Name | None = None
    """Under `beta_binomial` or `dirichlet_multinomial`: a text attribute, such as `rating`, whose
    levels each have a precision of their own."""


class MacroSpec(BlockSpec):
    """The macro series: a block of their own, covariates of other blocks, or both."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    series: tuple[_Name, ...] | None = None
    """The series of the macro block and of the principal components. By default, all."""
    standardize: bool = True
    intercepts: bool = False
    distribution: Literal["gaussian", "student_t"] = "gaussian"
    components: Annotated[int, Field(ge=0, le=50)] = 0
    """How many principal components the terms `pc1`, `pc2`, ... and `pc` may use."""
    signs: dict[_Name, Literal[-1, 1]] = Field(default_factory=dict)
    """For series and components: 1 where higher is worse for credit, −1 where it is better."""
    first: _Name | None = Field(default=None, alias="from")
    """Where the series' means, scales, components and autoregression are learnt from, if they
    have a longer history than the sample."""
    max_step: Annotated[float, Field(ge=1, le=100)] | None = None
    """The most that an observed covariate may move in a period, in standard deviations of its
    moves. It follows a larger jump at that pace. Scenarios are taken as given."""


class SharedMove(Record):
    """A rare move whose cut-off several ratings have in common."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    ratings: Annotated[tuple[_Name, ...], Field(min_length=2, max_length=100)] = Field(alias="from")
    to: _Name
    """At equal signals, they have the same chance of moving this far or further."""


class TransitionsSpec(BlockSpec):
    """The block of rating transitions."""

    shared: Annotated[tuple[SharedMove, ...], Field(max_length=400, exclude_if=operator.not_)] = ()


class LgdSpec(BlockSpec):
    """The block of losses given default."""

    boundary: Annotated[float, Field(ge=1e-12, lt=0.5)] | Literal["drop"] = 0.005
    """How far inside (0, 1) values at or past its ends are put, or "drop". For `beta` only."""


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
    priors: Literal["flat", "weak"] = "flat"
    """`flat` is maximum likelihood. `weak` finds the posterior's mode, and draws around it."""
    parameter_draws: Annotated[int, Field(ge=32, le=20_000)] | None = None
    """Under weak priors. 256 by default."""


class PoolMember(Record):
    """One model of a pool."""

    name: Annotated[str, StringConstraints(min_length=1, max_length=100)]
    weight: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    """Weights are scaled to add up to 1."""
    spec: dict[str, Any] = Field(default_factory=dict)
    """The fields in which it differs from those that stand beside `pool`."""


class Spec(Record):
    """A model, before it meets a panel."""

    preset: Literal["auto"] | None = None
    """`auto` chooses the model from the panel. `sample`, `blocks`, `macro.series`, `macro.signs`,
    `parameters` and `estimation` may stand beside it."""
    engine: Literal["score_driven", "state_space"] = "score_driven"
    factors: dict[Kind, _Count | tuple[_Name, ...]] = Field(default_factory=dict)
    """For each kind, a count or a list of names. `{}` is a static model."""
    p: _Order | None = None
    """Score-driven only: the lags of the score. 1 by default."""
    q: _Order | None = None
    """Score-driven only: the lags of the factors. 1 by default."""
    first_factors: Literal["zero", "estimated"] | None = None
    """Score-driven only: where the factors stand in the sample's first period. By default, zero."""
    scaling: Scaling | None = None
    """Score-driven only: the power of the information that scales the score, −1/2 by default."""
    ar: _ArOrder | dict[_Name, _ArOrder] | None = None
    """State-space only: the autoregressive order of all factors, or of each. 1 by default."""
    factor_terms: dict[_Name, FactorTerms] = Field(default_factory=dict)
    """By the factor's name."""
    volatility: Annotated[float, Field(gt=1, le=10)] | None = None
    """State-space only: by up to what multiple, either way, the coming shocks may differ in size
    from the sample's. Each path draws its own, which fades over a few years."""
    blocks: tuple[BlockName, ...] | None = None
    pd_from: PdBlock | None = None
    """The block behind the PDs. By default, the first of these that the model has."""
    sample: SampleSpec = SampleSpec()
    macro: MacroSpec | None = None
    transitions: TransitionsSpec | None = None
    defaults: BlockSpec | None = None
    lgd: LgdSpec | None = None
    edf: BlockSpec | None = None
    ageing: dict[_Name, float] | None = None
    """Columns of numbers or bands that grow in forecasts, and by how much a year. By default
    `age`, by 1."""
    fixed: dict[str, float] = Field(default_factory=dict)
    estimation: EstimationSpec = EstimationSpec()
    parameters: Parameters | None = None
    """What simulations do unless they are told otherwise. By default, `estimated`."""
    pool: Annotated[tuple[PoolMember, ...], Field(max_length=MAX_MEMBERS)] = ()
    """Several models, whose forecasts are mixed."""

    def block(self, name: str) -> BlockSpec:
        """The settings of a block, or its defaults where the spec has none."""
        kinds = {"macro": MacroSpec, "transitions": TransitionsSpec, "lgd": LgdSpec}
        return getattr(self, name) or kinds.get(name, BlockSpec)()


def is_hierarchical(spec: Spec) -> bool:
    """Whether it has cell deviations, or factors that do more than follow their own past."""
    deviations = any(spec.block(block).deviations for block in spec.blocks or BLOCKS)
    return deviations or bool(spec.factor_terms or spec.volatility)


def scaling_of(spec: Spec) -> Scaling:
    return spec.scaling or "inverse_root"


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
