"""The state-space engine of the frailty, cohort and systemic papers: factors are latent."""

from creditcycle.engines.state_space.estimation import estimate
from creditcycle.engines.state_space.process import StateSpaceProcess as process
from creditcycle.engines.state_space.traits import TRAITS

__all__ = ["TRAITS", "estimate", "process"]
