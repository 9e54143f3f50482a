"""One module for each resource. The order here is the order in /docs."""

from importlib import import_module

from fastapi import APIRouter

_MODULES = (
    "modelling.panels",
    "modelling.models",
    "modelling.factors",
    "modelling.observations",
    "risk.forecasts",
    "risk.draws",
    "risk.scores",
    "risk.indicators",
    "risk.changes",
    "risk.correlations",
    "risk.covariates",
    "risk.macro",
    "risk.edf_components",
    "risk.portfolios",
    "risk.losses",
    "risk.reverse_stress",
    "risk.provisions",
    "risk.capital",
    "validation.diagnostics",
    "validation.importance_weights",
    "validation.comparisons",
    "validation.backtests",
    "validation.reports",
    "modelling.exports",
    "operations.jobs",
    "modelling.aliases",
    "monitoring.alerts",
    "monitoring.events",
    "monitoring.webhooks",
    "operations.keys",
    "operations.audit",
    "operations.health",
)

ROUTERS: list[APIRouter] = [import_module(f"{__name__}.{name}").router for name in _MODULES]
