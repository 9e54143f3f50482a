"""Evidence for model validators."""

from collections.abc import Mapping, Sequence

from creditcycle.api.keywords import REQUIRED, Fields, keywords_into_request
from creditcycle.data import Panel
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.spec.fields import Parameters, Spec
from creditcycle.validation import diagnosis, reports
from creditcycle.validation.backtests import Backtest, BacktestRequest
from creditcycle.validation.backtests.request import Origins
from creditcycle.validation.comparisons import Comparison, ComparisonRequest, ComparisonResult
from creditcycle.validation.comparisons.request import Grid
from creditcycle.validation.diagnosis import DiagnosticsRequest
from creditcycle.validation.importance_weights import WeightsRequest
from creditcycle.validation.importance_weights import importance_weights as tail_of_weights
from creditcycle.work import Progress, complete, no_progress


@keywords_into_request
def diagnostics(
    model: Model,
    request: DiagnosticsRequest | Fields | None = None,
    /,
    *,
    first: str | None = None,
    to: str | None = None,
    by: Sequence[str] = (),
    group: Sequence[str] = (),
    lags: int | None = None,
    seed: int = 0,
    **aliases: str,
) -> Result:
    """Test each series of one-step prediction errors.

    A row a series. `details` has those `errors`, their `correlograms` and `pit_histograms`, and the
    fitted `pds`, `transitions` and `lgds` through time. The only one of the `aliases` is `from`,
    the route's name for `first`.

    Example:
        >>> tests = cc.diagnostics(model, first="2023-01", by=["rating"]).rows
    """
    return diagnosis.diagnostics(model, DiagnosticsRequest.of(request))


@keywords_into_request
def importance_weights(
    model: Model,
    request: WeightsRequest | Fields | None = None,
    /,
    *,
    draws: int = 100_000,
    largest: int = 50,
    seed: int = 0,
) -> Result:
    """Test whether a state-space model's importance weights have a variance.

    A row for each `test` and span of periods. A small `p_value` says that they have none. The
    detail `tail` has the largest weights, which `plot()` draws.

    Example:
        >>> spec = {"engine": "state_space", "blocks": ["transitions"], "factors": {"frailty": 1}}
        >>> latent = cc.fit(panel, spec | {"estimation": {"starts": 1, "draws": 256}})
        >>> tests = cc.importance_weights(latent, draws=2000).rows
    """
    return tail_of_weights(model, WeightsRequest.of(request))


@keywords_into_request
def compare(
    panel: Panel,
    request: ComparisonRequest | Fields | None = None,
    /,
    *,
    specs: Mapping[str, Spec | Fields] = {},
    grid: Grid | Fields | None = None,
    progress: Progress = no_progress,
) -> ComparisonResult:
    """Fit `specs`, a `grid` of factor counts, or both, and rank them.

    A row a spec. `details` has the likelihood-ratio `tests` and the `best` by AIC and BIC, and
    `models` has the fitted models. Specs of different data are refused.

    Example:
        >>> spec = {"engine": "score_driven", "blocks": ["transitions"]}
        >>> result = cc.compare(panel, grid={"spec": spec, "factors": {"frailty": [0, 1]}})
        >>> best = result.models[result.details["best"]["bic"]]
    """
    return complete(Comparison(panel, ComparisonRequest.of(request)), progress)


@keywords_into_request
def backtest(
    panel: Panel,
    request: BacktestRequest | Fields | None = None,
    /,
    *,
    specs: Mapping[str, Spec | Fields] = {"auto": {"preset": "auto"}},
    origins: Origins | Fields = REQUIRED,
    horizon: int = REQUIRED,
    benchmark: str = "long_run_mean",
    subsets: Mapping[str, Mapping[str, Sequence[str]]] = {},
    by: Sequence[str | Sequence[str]] | None = None,
    level: float = 0.9,
    conditional: bool = False,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Refit each spec at each origin, and score its forecast of the default rate.

    A row a model, the benchmarks included. `details` has the same `by_origin`, `by_grouping` and
    `by_group`, the `diebold_mariano` tests, the `calibration`, the `forecasts` and the `fits`.

    Example:
        >>> spec = {"engine": "score_driven", "blocks": ["transitions"], "factors": {"frailty": 1}}
        >>> result = cc.backtest(
        ...     panel, specs={"frailty": spec}, origins={"from": "2023-12"}, horizon=12, paths=1000
        ... )
    """
    return complete(Backtest(panel, BacktestRequest.of(request)), progress)


def report(
    model: Model,
    *,
    backtest: Result | None = None,
    title: str = "Model report",
    references: Mapping[str, object] | None = None,
) -> str:
    """One self-contained HTML page: the data, spec, estimates, warnings, plots and a backtest.

    Arguments:
        backtest: A result of `backtest`, to include.
        title: The page's heading.
        references: Further lines for its lineage, such as the model's id in an inventory.

    Example:
        >>> page = cc.report(model, title="Corporate loans", references={"Inventory": "M-17"})
    """
    return reports.report(model, backtest=backtest, title=title, references=references)
