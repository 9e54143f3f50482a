"""Portfolios, their simulated losses, and the responses of those to a shock."""

from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions, read_portfolio
from creditcycle.risk.portfolio.impulses import ImpulseRequest, ImpulseResponses
from creditcycle.risk.portfolio.simulation import LossRequest, LossSimulation

__all__ = [
    "ImpulseRequest",
    "ImpulseResponses",
    "LossRequest",
    "LossSimulation",
    "Portfolio",
    "PortfolioOptions",
    "read_portfolio",
]
