"""Evidence for validators: diagnostics, comparisons and backtests."""
