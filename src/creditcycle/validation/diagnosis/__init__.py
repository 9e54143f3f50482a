"""Diagnostics: what a model fitted, and whether its one-step errors look as they should."""

from creditcycle.validation.diagnosis.answer import diagnostics
from creditcycle.validation.diagnosis.request import DiagnosticsRequest

__all__ = ["DiagnosticsRequest", "diagnostics"]
