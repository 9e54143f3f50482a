"""Reverse stress tests: from a portfolio's loss back to what would cause it."""

from creditcycle.risk.reverse_stress.work import ReverseStressRequest, ReverseStressTest

__all__ = ["ReverseStressRequest", "ReverseStressTest"]
