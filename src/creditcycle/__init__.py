"""Dynamic factor models of the credit cycle. Only the names in `__all__` are public."""

from creditcycle.data import Panel, PanelOptions, Upload, read_panel
from creditcycle.errors import InputError, LimitError, Notice, Problem
from creditcycle.model import Model, fit
from creditcycle.records import Result
from creditcycle.risk.forecasts.cells import forecast, transition_matrix
from creditcycle.risk.forecasts.covariates import covariate_forecast, covariates
from creditcycle.risk.forecasts.scores import scores
from creditcycle.risk.portfolio import (
    Portfolio,
    PortfolioOptions,
    impulse_responses,
    read_portfolio,
    simulate_losses,
)
from creditcycle.risk.provisions.credit_loss import expected_credit_loss
from creditcycle.risk.stress import check_scenario
from creditcycle.risk.systemic.correlations import asset_correlations, signal_sources
from creditcycle.risk.systemic.indicators import indicators
from creditcycle.risk.systemic.joint_failure import joint_failure
from creditcycle.spec.fields import Spec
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
