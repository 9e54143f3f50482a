"""What is stored of a model. With its panel, this gives every answer again."""

from typing import Literal

from creditcycle.design.covariates.autoregression import Autoregression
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
    code_version: str | None = None
    instruction_set: str | None = None
    """Those of the estimation. An answer's lineage has those that computed the answer."""
    starts: int | None = None
    starts_converged: int | None = None
    starts_agreed: int | None = None
    """The starts that came within 0.01 of the reported log-likelihood."""
    lyapunov_exponent: float | None = None
    """Score-driven: the filter forgets its start where this is negative."""
    laplace_log_likelihood: float | None = None
    """State-space: Laplace's approximation at the estimates."""
    log_likelihood_se: float | None = None
    """The Monte Carlo error of a simulated log-likelihood."""
    effective_sample_size: float | None = None
    """How many exact draws the importance draws are worth."""
    tail_index: float | None = None
    """Hill's estimate from the 50 largest importance weights. They have a variance above 2."""
    cycle_years: dict[str, float | None] | None = None
    """The cycle length of each AR(2) factor; null for one that has no cycle."""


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
