"""What is stored of a model. With its panel, this gives every answer again."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from creditcycle.design.covariates.autoregression import Autoregression
from creditcycle.design.design import Design
from creditcycle.errors import InputError, Notice
from creditcycle.records import Floats, Record
from creditcycle.spec.fields import Spec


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
    effective_draws: float | None = None
    """How many independent draws the parameters' draws are worth, for the median parameter."""


class Estimated(Record):
    """One parameter's estimate, in the order of the design's parameters."""

    value: float
    std_error: float | None
    sandwich_std_error: float | None
    on_bound: bool


class Document(Record):
    format: Literal[1, 2] = 2
    """Format 1 lacks only fields that have defaults."""
    design: Design
    estimates: tuple[Estimated, ...]
    autoregression: Autoregression | None
    fit: FitSummary
    warnings: tuple[Notice, ...]
    """Those of the estimation. Those about the data are found again from the panel."""
    last_period: str
    draws: str | None = None
    """(draws, free parameters) from the posterior, as little-endian doubles in Base64."""

    def parameter_draws(self) -> Floats | None:  # (draws, parameters)
        if self.draws is None:
            return None
        free = self.design.free
        try:
            own = np.frombuffer(b64decode(self.draws), "<f8").reshape(-1, free.sum())
        except ValueError:
            raise InputError("The model's draws do not fit its parameters.") from None
        draws = np.zeros((len(own), len(free)))
        draws[:, free] = own
        return self.design.with_fixed(draws)

    def at(self, last_period: str) -> "Document":
        return self.model_copy(update={"last_period": last_period})


class PoolDocument(Record):
    format: Literal[2] = 2
    spec: Spec
    members: tuple[Document, ...]
    """In the order of `spec.pool`."""
    warnings: tuple[Notice, ...]
    """Those of the pool as a whole."""

    def at(self, last_period: str) -> "PoolDocument":
        return self.model_copy(update={"members": tuple(m.at(last_period) for m in self.members)})


def read_document(stored: Mapping[str, Any]) -> Document | PoolDocument:
    is_pool = isinstance(stored, Mapping) and "members" in stored
    return PoolDocument.of(stored) if is_pool else Document.of(stored)


def packed(draws: Floats) -> str:
    return b64encode(draws.astype("<f8").tobytes()).decode()
