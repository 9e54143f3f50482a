"""Evidence for model validators: diagnostics, comparisons, backtests, reports and exports."""
