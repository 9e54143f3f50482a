"""A module a resource. The order here is the order in /docs."""

from importlib import import_module

from fastapi import APIRouter

_MODULES = (
    "panels",
    "models",
    "factors",
    "observations",
    "forecasts",
    "scores",
    "indicators",
    "structure",
    "portfolios",
    "losses",
    "diagnostics",
    "comparisons",
    "backtests",
    "reports",
    "exports",
    "jobs",
    "aliases",
    "keys",
    "audit",
    "health",
)

ROUTERS: list[APIRouter] = [import_module(f"{__name__}.{name}").router for name in _MODULES]
