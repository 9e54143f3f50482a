"""Text that a spreadsheet would run as a formula, which no CSV of ours may hold."""

FORMULA = r"^(?:\s*[=+\-@＝＋－＠]|[\t\r\n])"
"""A spreadsheet runs a cell that begins like this, so such text gets an apostrophe before it."""
