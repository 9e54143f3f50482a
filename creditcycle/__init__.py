"""Dynamic factor models of the credit cycle. Only the names in `__all__` are public."""

from creditcycle.design.spec import Spec
from creditcycle.errors import InputError, LimitError, Notice, Problem
from creditcycle.model import Model, fit
from creditcycle.panel import Panel, PanelOptions, Upload, read_panel
from creditcycle.records import Result
from creditcycle.risk.losses import (
    ImpulseRequest,
    LossRequest,
    Portfolio,
    PortfolioOptions,
    impulse_responses,
    read_portfolio,
    simulate_losses,
)
from creditcycle.validation import backtest, compare, diagnostics, export_model, import_model

__all__ = [
    "ImpulseRequest",
    "InputError",
    "LimitError",
    "LossRequest",
    "Model",
    "Notice",
    "Panel",
    "PanelOptions",
    "Portfolio",
    "PortfolioOptions",
    "Problem",
    "Result",
    "Spec",
    "Upload",
    "backtest",
    "compare",
    "diagnostics",
    "export_model",
    "fit",
    "import_model",
    "impulse_responses",
    "read_panel",
    "read_portfolio",
    "simulate_losses",
]
