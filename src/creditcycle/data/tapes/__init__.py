"""Loan tapes: the files of portfolios, as banks write them."""
