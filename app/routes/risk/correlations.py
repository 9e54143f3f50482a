"""What the loadings imply: asset correlations, and the signal split by source."""

from typing import Annotated

from fastapi import Query, Response

from creditcycle.model import FactorEstimate
from creditcycle.risk.systemic.correlations import (
    CorrelationRequest,
    SourceRequest,
    asset_correlations,
    signal_sources,
)
from creditcycle_service.app.model_at import ModelAt
from creditcycle_service.app.questions import Cell, Estimate, Where
from creditcycle_service.app.routing import api_router
from creditcycle_service.app.schemas import Answer, ModelTable, Period

router = api_router("indicators")


class CorrelationRow(Answer):
    cell: Cell
    exposures: float | None
    through_the_cycle_pd: float | None
    """Over one year, without migration."""
    signal_std: float | None
    """β, the long-run standard deviation of the log-odds of default."""
    asset_correlation: float | None
    """β²/(1 + β²), as in the papers."""
    asset_correlation_basel: float | None
    """β²/(β² + π²/3), which is the one to compare with Basel's and CreditMetrics'."""
    threshold: float | None
    conditional_signal_std: float | None
    """That of the coming year's mean log-odds, given today's factors."""
    conditional_asset_correlation: float | None
    conditional_asset_correlation_basel: float | None
    weights: dict[str, float | None]
    """The CreditMetrics weight of each factor and covariate."""


class AssetCorrelations(ModelTable[CorrelationRow]):
    period: Period


class SourceRow(Answer):
    period: Period
    signal: float | None
    """The exposure-weighted log-odds of default, which the other fields add up to."""
    fixed: float | None
    macro: float | None
    frailty: float | None
    industry: float | None
    lgd: float | None
    covariates: float | None
    contagion: float | None
    cell: float | None = None
    """The cells' own deviations from the cycle, in a model that has them."""


class ComponentPart(Answer):
    period: Period
    component: str
    value: float | None


class SeriesPart(Answer):
    period: Period
    series: str
    value: float | None
    """What it adds to the log-odds, against standing at its mean."""


class SeriesRank(Answer):
    series: str
    latest: float | None
    """Its `value` in the last period."""
    typical: float | None
    """The root mean square of its values."""


class SignalSources(ModelTable[SourceRow]):
    estimate: FactorEstimate
    components: list[ComponentPart]
    """What each principal component adds to `covariates`."""
    series: list[SeriesPart] | None = None
    """With `by_series`: the parts of `covariates` and `macro` that come from one macro series."""
    series_ranking: list[SeriesRank] | None = None
    """With `by_series`: the series that matters most comes first."""


@router.get("/models/{id}/asset-correlations", response_model=AssetCorrelations)
def get_asset_correlations(
    at: ModelAt,
    where: Where,
    period: Annotated[
        str | None, Query(description="For loadings that shift with time. By default, the last.")
    ] = None,
) -> Response:
    """Each cell's asset correlation, default threshold and CreditMetrics weights."""
    return at.answer(
        asset_correlations(at.model, CorrelationRequest.of(where=where, period=period))
    )


@router.get("/models/{id}/signal-sources", response_model=SignalSources)
def get_signal_sources(
    at: ModelAt,
    where: Where,
    estimate: Estimate = None,
    by_series: Annotated[bool, Query(description="Add what each macro series adds.")] = False,
) -> Response:
    """A selection's log-odds of default through time, split by source."""
    request = SourceRequest.of(where=where, estimate=estimate, by_series=by_series)
    return at.answer(signal_sources(at.model, request))
