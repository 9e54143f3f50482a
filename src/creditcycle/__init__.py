"""Dynamic factor models of the credit cycle. Only the names in `__all__` are public.

The functions' examples start from this panel, which is simulated, and this model:

    >>> import creditcycle as cc
    >>> from creditcycle.simulated import sample_tables
    >>> tables = {name: rows.query("period >= '2021'") for name, rows in sample_tables().items()}
    >>> panel = cc.read_panel(tables, {"ratings": ["IG", "BB", "B", "CCC"]})
    >>> model = cc.fit(panel, {"engine": "score_driven", "factors": {"macro": 1, "frailty": 1}})
"""

from creditcycle.api.changes import changes
from creditcycle.api.forecasts import (
    check_scenario,
    covariate_forecast,
    covariates,
    draws,
    expected_credit_loss,
    forecast,
    macro_forecast,
    scores,
    transition_matrix,
)
from creditcycle.api.losses import (
    impulse_responses,
    read_portfolio,
    reverse_stress_test,
    simulate_losses,
)
from creditcycle.api.modelling import export_model, fit, import_model, read_panel
from creditcycle.api.quarter_end import projection, provision_run, regulatory_capital
from creditcycle.api.systemic import (
    asset_correlations,
    edf_components,
    indicators,
    joint_failure,
    signal_sources,
)
from creditcycle.api.validation import backtest, compare, diagnostics, importance_weights, report
from creditcycle.data import Panel, PanelOptions, Upload
from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions
from creditcycle.errors import InputError, LimitError, Notice, Problem
from creditcycle.lineage import VERSION
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.risk.provisions.record import ProvisionRun
from creditcycle.spec.fields import Spec

__version__ = VERSION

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
    "ProvisionRun",
    "Result",
    "Spec",
    "Upload",
    "asset_correlations",
    "backtest",
    "changes",
    "check_scenario",
    "compare",
    "covariate_forecast",
    "covariates",
    "diagnostics",
    "draws",
    "edf_components",
    "expected_credit_loss",
    "export_model",
    "fit",
    "forecast",
    "import_model",
    "importance_weights",
    "impulse_responses",
    "indicators",
    "joint_failure",
    "macro_forecast",
    "projection",
    "provision_run",
    "read_panel",
    "read_portfolio",
    "regulatory_capital",
    "report",
    "reverse_stress_test",
    "scores",
    "signal_sources",
    "simulate_losses",
    "transition_matrix",
]
