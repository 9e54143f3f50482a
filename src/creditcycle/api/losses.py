"""Portfolios, their loss distribution, and the responses to a shock."""

from collections.abc import Mapping, Sequence

from creditcycle.api.keywords import REQUIRED, Fields, Scenario, keywords_into_request
from creditcycle.data import ReadOptions, Source
from creditcycle.data.tapes import portfolio as portfolios
from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions, as_portfolio
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.risk.portfolio import ImpulseRequest, ImpulseResponses, LossRequest, LossSimulation
from creditcycle.risk.portfolio.simulation import Contributions, Method
from creditcycle.risk.reverse_stress import ReverseStressRequest, ReverseStressTest
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.spec.fields import Parameters
from creditcycle.work import Progress, complete, no_progress


def read_portfolio(source: Source, options: PortfolioOptions | Fields | None = None) -> Portfolio:
    """Read facilities from a file, a data frame or a list of rows.

    Arguments:
        source: Each row has `ead` and the model's attributes, such as `rating`. It may have an
            `id`, the `obligor` with whose other facilities it defaults, a `segment`, a `count` of
            like obligors, a `maturity` in years or as a date, its own `lgd`, a one-year
            through-the-cycle `pd`, and terms such as `stage` and `effective_rate`.
        options: How to read it: the fields of `PortfolioOptions`, such as `columns`.

    Example:
        >>> cc.read_portfolio([{"rating": "BB", "ead": 1e6, "count": 250}]).obligors
        250
    """
    return portfolios.read_portfolio(source, options)


@keywords_into_request
def simulate_losses(
    model: Model,
    portfolio: Portfolio | Source,
    request: LossRequest | Fields | None = None,
    /,
    *,
    horizons: Sequence[int] | None = None,
    levels: Sequence[float] = (0.99, 0.999),
    contributions: Contributions | Fields | None = None,
    method: Method = "plain",
    discount_rate: float = 0.0,
    spreads: Mapping[str, float] | None = None,
    drives_factors: bool = False,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 100_000,
    seed: int = 0,
    parameters: Parameters | None = None,
    progress: Progress = no_progress,
) -> Result:
    """The distribution of a portfolio's loss, in money.

    `portfolio` is a `Portfolio`, or what `read_portfolio` takes. There is a row for each `horizon`
    and `level`, with `mean`, `std`, `value_at_risk`, `expected_shortfall` and the standard error of
    each. `details` has `histograms`, `contributions`, `obligor_contributions` and `draws`.
    With `method="tail"` each draw has a `weight`, and they sum to 1.

    Example:
        >>> loans = [{"rating": "BB", "ead": 1e6, "count": 250}, {"rating": "B", "ead": 5e5}]
        >>> losses = cc.simulate_losses(model, loans, levels=[0.99], paths=10_000)
        >>> len(losses.details["draws"])
        10000
    """
    return complete(
        LossSimulation(model, as_portfolio(portfolio), LossRequest.of(request)), progress
    )


@keywords_into_request
def reverse_stress_test(
    model: Model,
    portfolio: Portfolio | Source,
    request: ReverseStressRequest | Fields | None = None,
    /,
    *,
    loss: float = REQUIRED,
    horizon: int | None = None,
    discount_rate: float = 0.0,
    paths: int = 20_000,
    seed: int = 0,
    parameters: Parameters | None = None,
    progress: Progress = no_progress,
) -> Result:
    """How likely a loss is, and what would lead to it.

    The rows are the mean `value` of each macro series and factor on the paths that lose this much
    or more, beside its `baseline` on all paths and its value in the sample's nearest `episode`.
    `details` has the `probability`, the loss by `sources`, the `frailty_share`, the `episode`, and
    the macro path as a `scenario` that the other functions take.

    Example:
        >>> loans = [{"rating": "B", "ead": 1e6, "count": 500}]
        >>> test = cc.reverse_stress_test(model, loans, loss=3e7, paths=2000)
        >>> stressed = cc.forecast(model, scenario=test.details["scenario"])
    """
    asked = ReverseStressRequest.of(request)
    return ReverseStressTest(model, as_portfolio(portfolio), asked).compute(progress)


@keywords_into_request
def impulse_responses(
    model: Model,
    portfolio: Portfolio | Source | None = None,
    request: ImpulseRequest | Fields | None = None,
    /,
    *,
    horizon: int | None = None,
    size: float = 1.0,
    factors: Sequence[str] | None = None,
    levels: Sequence[float] = (0.9,),
    drives_factors: bool = False,
    start: Start | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
    progress: Progress = no_progress,
) -> Result:
    """The responses to a shock in each factor.

    Rows of `factor`, `horizon`, `variable`, `response`, `response_se` and `baseline`, for the macro
    series, PDs, the LGD and, given a `portfolio`, its losses.

    Example:
        >>> result = cc.impulse_responses(model, factors=["frailty1"], horizon=12, paths=1000)
    """
    held = None if portfolio is None else as_portfolio(portfolio)
    return complete(ImpulseResponses(model, held, ImpulseRequest.of(request)), progress)
