"""The score-driven engine of the migration paper: factors follow the scaled score."""

from creditcycle.engines.score_driven.estimation import estimate
from creditcycle.engines.score_driven.process import ScoreDrivenProcess as process

__all__ = ["estimate", "process"]
