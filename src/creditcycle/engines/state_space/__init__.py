"""The state-space engine of the frailty, cohort and systemic papers: factors are latent."""

from creditcycle.engines.state_space.estimation import draw_parameters, estimate
from creditcycle.engines.state_space.process import process
from creditcycle.engines.state_space.traits import TRAITS

__all__ = ["TRAITS", "draw_parameters", "estimate", "process"]
