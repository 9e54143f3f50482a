"""Deliberate departures from a release. In a pattern, `*` stands for any text."""

CORRECTED: list[tuple[str, str, str]] = [
    # ("d511562", "state_space losses/rows/*/std", "What was wrong, and what shows it."),
]
"""The release, figures as a failing test names them, and why the released ones were wrong."""

WITHDRAWN: list[tuple[str, str, str]] = [
    # ("d511562", "creditcycle.Spec.block", "Never documented, and no longer needed."),
]
"""The release, a member of a class that its documentation did not list, and why it changed."""
