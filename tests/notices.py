"""What an answer, a model or a panel warns of."""


def codes(result):
    return {warning.code for warning in result.warnings}
