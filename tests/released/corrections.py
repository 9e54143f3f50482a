"""Deliberate departures from a release. In a pattern, `*` stands for any text."""

CORRECTED: list[tuple[str, str, str]] = [
    # ("d511562", "state_space losses/rows/*/std", "What was wrong, and what shows it."),
]
"""The release, figures as a failing test names them, and why the released ones were wrong."""

WITHDRAWN: list[tuple[str, str, str]] = [
    # ("d511562", "creditcycle.Spec.block", "Never documented, and no longer needed."),
]
"""The release, a member of a class that its documentation did not list, and why it changed."""

_NO_COUNTS = "Only for rates without counts and for EDFs, which the release refused there."
WIDENED: list[tuple[str, str, str]] = [
    ("d511562", "*.exposures: type number became null", _NO_COUNTS),
    ("d511562", "get_backtest *.firms: type number became null", _NO_COUNTS),
    ("d511562", "get_backtest *.calibration*.defaults: type number became null", _NO_COUNTS),
    ("d511562", "get_backtest *.jeffreys_p_value: type number became null", _NO_COUNTS),
    ("d511562", "get_diagnostics *.lgds*.alpha: type number became null", "Only for pools."),
    ("d511562", "get_diagnostics *.lgds*.beta: type number became null", "Only for pools."),
    ("d511562", "*.estimate: values *'smoothed', 'mode']", "Only where it is asked for."),
    ("d511562", "*.spec.pd_from: values *'defaults', 'edf']", "Only where there were no PDs."),
    ("d511562", "* text/csv: type string became object", "Only its description: it is still CSV."),
    ("d511562", "create_panel 200 *.id: type null became string", "It is still always null."),
]
"""The release, a value that an answer could not have in it, and why its programs can go on."""
