"""Comparisons: fit several specs to the same data, and rank and test them by their likelihoods."""

from creditcycle.validation.comparisons.request import ComparisonRequest
from creditcycle.validation.comparisons.work import Comparison, ComparisonResult

__all__ = ["Comparison", "ComparisonRequest", "ComparisonResult"]
