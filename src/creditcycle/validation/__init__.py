"""Evidence for model validators: diagnostics, comparisons, backtests, reports and exports."""

from creditcycle.validation.backtests import backtest
from creditcycle.validation.comparisons import compare
from creditcycle.validation.diagnosis import diagnostics
from creditcycle.validation.exports import export_model, import_model
from creditcycle.validation.reports import report

__all__ = ["backtest", "compare", "diagnostics", "export_model", "import_model", "report"]
