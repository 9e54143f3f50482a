"""A fitted model: the public `Model`, and behind it the `Fitted` that the library computes with."""

from creditcycle.engines.interface import FactorEstimate
from creditcycle.model.document import FitSummary
from creditcycle.model.fitted import Fitted
from creditcycle.model.fitting import check
from creditcycle.model.model import Model, fit, fitted_of
from creditcycle.simulation.simulator import Future

__all__ = ["FactorEstimate", "FitSummary", "Fitted", "Future", "Model", "check", "fit", "fitted_of"]
