"""What an answer, a model or a panel warns of."""


def codes(result):
    return {warning.code for warning in result.warnings}


def grave(result):
    """The severities above `info`, by code."""
    return {each.code: each.severity for each in result.warnings if each.severity != "info"}
