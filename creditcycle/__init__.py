"""Dynamic factor models of the credit cycle. Only the names in `__all__` are public."""

from creditcycle.design.spec import Spec
from creditcycle.errors import InputError, LimitError, Notice, Problem
from creditcycle.model import Model, fit
from creditcycle.panel import Panel, PanelOptions, Upload, read_panel
from creditcycle.records import Result
from creditcycle.risk.covariates import covariate_forecast, covariates
from creditcycle.risk.forecasts import forecast, transition_matrix
from creditcycle.risk.indicators import indicators
from creditcycle.risk.joint_failure import joint_failure
from creditcycle.risk.losses import (
    Portfolio,
    PortfolioOptions,
    impulse_responses,
    read_portfolio,
    simulate_losses,
)
from creditcycle.risk.provisions import expected_credit_loss
from creditcycle.risk.scores import scores
from creditcycle.risk.stress import check_scenario
from creditcycle.risk.structure import asset_correlations, signal_sources
from creditcycle.validation import (
    backtest,
    compare,
    diagnostics,
    export_model,
    import_model,
    report,
)

__all__ = [
    "InputError",
    "LimitError",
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
    "asset_correlations",
    "backtest",
    "check_scenario",
    "compare",
    "covariate_forecast",
    "covariates",
    "diagnostics",
    "expected_credit_loss",
    "export_model",
    "fit",
    "forecast",
    "import_model",
    "impulse_responses",
    "indicators",
    "joint_failure",
    "read_panel",
    "read_portfolio",
    "report",
    "scores",
    "signal_sources",
    "simulate_losses",
    "transition_matrix",
]
