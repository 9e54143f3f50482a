"""Backtests: refit at each origin and forecast the default rate (frailty paper, section 5.6)."""

from creditcycle.validation.backtests.request import BacktestRequest
from creditcycle.validation.backtests.work import Backtest

__all__ = ["Backtest", "BacktestRequest"]
