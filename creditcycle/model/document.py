"""What is stored of a model. With its panel, this gives every answer again."""

from typing import Literal

from creditcycle.design.autoregression import Autoregression
from creditcycle.design.design import Design
from creditcycle.errors import Notice
from creditcycle.records import Record


class FitSummary(Record):
    """How well the model fits its estimation sample. Updates leave this as it is."""

    log_likelihood: float
    aic: float
    bic: float
    free_parameters: int
    observations: int
    """Single observations, as the BIC counts them: each firm in each period is one."""
    converged: bool
    starts: int | None = None
    starts_converged: int | None = None
    starts_agreed: int | None = None
    """The starts that came within 0.01 of the reported log-likelihood."""
    lyapunov_exponent: float | None = None
    """Score-driven: the filter forgets its start where this is negative."""


class Estimated(Record):
    """One parameter's estimate, in the order of the design's parameters."""

    value: float
    std_error: float | None
    sandwich_std_error: float | None
    on_bound: bool


class Document(Record):
    format: Literal[1] = 1
    design: Design
    estimates: tuple[Estimated, ...]
    autoregression: Autoregression | None
    fit: FitSummary
    warnings: tuple[Notice, ...]
    """Those of the estimation. Those about the data are found again from the panel."""
    last_period: str
