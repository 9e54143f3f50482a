"""The model report: one HTML page that needs nothing else."""

from creditcycle.validation.reports.page import names_of, report

__all__ = ["names_of", "report"]
