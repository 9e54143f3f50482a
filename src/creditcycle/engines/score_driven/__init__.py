"""The score-driven engine of the migration paper: factors follow the scaled score."""

from creditcycle.engines.score_driven.estimation import draw_parameters, estimate
from creditcycle.engines.score_driven.process import ScoreDrivenProcess as process
from creditcycle.engines.score_driven.traits import TRAITS

__all__ = ["TRAITS", "draw_parameters", "estimate", "process"]
