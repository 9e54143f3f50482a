"""Systemic risk through time, for a selection of cells."""

from collections.abc import Sequence

from creditcycle.api.keywords import Fields, Scenario, Where, keywords_into_request
from creditcycle.data import ReadOptions
from creditcycle.model import FactorEstimate, Model
from creditcycle.records import Result
from creditcycle.risk.systemic import correlations
from creditcycle.risk.systemic import indicators as systemic_indicators
from creditcycle.risk.systemic import joint_failure as failures
from creditcycle.risk.systemic.correlations import CorrelationRequest, SourceRequest
from creditcycle.risk.systemic.edf_components import EdfComponentRequest
from creditcycle.risk.systemic.edf_components import edf_components as components_of_edfs
from creditcycle.risk.systemic.indicators import IndicatorRequest
from creditcycle.risk.systemic.joint_failure import JointFailureRequest
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.spec.fields import Parameters


@keywords_into_request
def indicators(
    model: Model,
    request: IndicatorRequest | Fields | None = None,
    /,
    *,
    where: Where = {},
    by: str | None = None,
    estimate: FactorEstimate | None = None,
    threshold: float = 0.01,
    bsi_firms: int = 100,
) -> Result:
    """The systemic risk indicators through time.

    Rows of `period`, `failure_rate`, `joint_failure`, `sri`, `regime`, `bsi`, `deviation`, `cbi`
    and `warning`. The details have the latest `variance_shares`.

    Example:
        >>> latest = cc.indicators(model, where={"rating": ["B", "CCC"]}).rows.iloc[-1]
    """
    return systemic_indicators.indicators(model, IndicatorRequest.of(request))


@keywords_into_request
def joint_failure(
    model: Model,
    request: JointFailureRequest | Fields | None = None,
    /,
    *,
    thresholds: Sequence[float] = (0.001, 0.005, 0.01, 0.02),
    where: Where = {},
    estimate: FactorEstimate | None = None,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """The probability that at least a share of the firms fail within a year.

    Rows of `period`, `threshold` and `probability`, with each period's stress held for a year. The
    detail `integrated` has the probability for the coming year over the factors' paths.

    Example:
        >>> coming_year = cc.joint_failure(model, thresholds=[0.05]).details["integrated"]
    """
    return failures.joint_failure(model, JointFailureRequest.of(request))


@keywords_into_request
def signal_sources(
    model: Model,
    request: SourceRequest | Fields | None = None,
    /,
    *,
    where: Where = {},
    estimate: FactorEstimate | None = None,
    by_series: bool = False,
) -> Result:
    """A selection's exposure-weighted log-odds of default, split by source.

    Each `period` has the `signal` and the parts that add up to it. `fixed` is the part from
    intercepts, attributes and time. The detail `components` has what each principal component adds
    to the part `covariates`.

    Example:
        >>> parts = cc.signal_sources(model, where={"rating": "B"}).rows
    """
    return correlations.signal_sources(model, SourceRequest.of(request))


@keywords_into_request
def edf_components(
    model: Model,
    request: EdfComponentRequest | Fields | None = None,
    /,
    *,
    where: Where = {},
    components: int = 1,
) -> Result:
    """The principal components of the EDFs that a model has seen. `where` selects firms.

    Rows of `period`, `component` and `value`. The details have the `components` with their shares
    of variance and eigenvalues, and the firms' `loadings`.

    Example:
        >>> edfs = [
        ...     {"period": year, "firm": firm, "edf": (year % 7 + 1) / size}
        ...     for year in range(2000, 2020)
        ...     for firm, size in (("north", 100), ("south", 500))
        ... ]
        >>> of_edfs = cc.fit(cc.read_panel({"edf": edfs}), {"factors": {}})
        >>> shares = cc.edf_components(of_edfs).details["components"]
    """
    return components_of_edfs(model, EdfComponentRequest.of(request))


@keywords_into_request
def asset_correlations(
    model: Model,
    request: CorrelationRequest | Fields | None = None,
    /,
    *,
    where: Where = {},
    period: str | None = None,
) -> Result:
    """The asset correlations, default thresholds and weights that the loadings imply.

    For each cell, a firm defaults within a period when Σ weight × driver + √(1 − correlation) ×
    noise falls below `threshold`. The drivers have unit variance, and the noise is logistic.

    Example:
        >>> cc.asset_correlations(model).rows["cell.rating"].tolist()
        ['IG', 'BB', 'B', 'CCC']
    """
    return correlations.asset_correlations(model, CorrelationRequest.of(request))
