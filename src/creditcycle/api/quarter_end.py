"""A bank's quarter-end: provisions, regulatory capital, and their projection."""

from collections.abc import Mapping, Sequence
from typing import Literal

from creditcycle.api.keywords import REQUIRED, Fields, Scenario, keywords_into_request
from creditcycle.data import ReadOptions, Source
from creditcycle.data.tapes.portfolio import Portfolio, PortfolioOptions, as_portfolio
from creditcycle.model import Model
from creditcycle.records import Result
from creditcycle.risk.capital import regulatory
from creditcycle.risk.capital.projections import Projection, ProjectionRequest
from creditcycle.risk.capital.regulatory import CapitalRequest
from creditcycle.risk.provisions.record import ProvisionRun
from creditcycle.risk.provisions.request import ProvisionRequest
from creditcycle.risk.provisions.run import Provisioning
from creditcycle.risk.provisions.scenarios import WeightedScenario
from creditcycle.risk.provisions.staging import Staging
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.spec.fields import Parameters
from creditcycle.work import Progress, no_progress


@keywords_into_request
def provision_run(
    model: Model,
    portfolio: Portfolio | Source,
    request: ProvisionRequest | Fields | None = None,
    /,
    *,
    standard: Literal["ifrs9", "cecl"] = "ifrs9",
    scenarios: Sequence[WeightedScenario | Fields] = (),
    staging: Staging | Fields | None = None,
    previous: ProvisionRun | None = None,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
    progress: Progress = no_progress,
) -> ProvisionRun:
    """Stage a portfolio, provide for it under IFRS 9 or CECL, and explain the movement.

    Rows of `segment`, `stage`, `loans`, `ead` and `ecl`. The details have the `total`, that of each
    of the `scenarios` and, given `previous`, the `movement` and the `stage_matrix`. The run also
    has every one of its `loans`, and a `workbook()`.

    Example:
        >>> loan = {"id": "a", "rating": "B", "ead": 1e6, "maturity": 2}
        >>> first = cc.provision_run(model, [loan], paths=1000)
        >>> second = cc.provision_run(
        ...     model, [loan | {"days_past_due": 45}], paths=1000, previous=first
        ... )
        >>> second.details["movement"].query("change != 0")["cause"].tolist()
        ['stage_transfers']
    """
    work = Provisioning(model, as_portfolio(portfolio), ProvisionRequest.of(request))
    return work.compute(progress)


@keywords_into_request
def projection(
    model: Model,
    portfolio: Portfolio | Source,
    request: ProjectionRequest | Fields | None = None,
    /,
    *,
    horizon: int = REQUIRED,
    balance_sheet: Literal["constant", "run_off"] = "constant",
    standard: Literal["ifrs9", "cecl"] = "ifrs9",
    staging: Staging | Fields | None = None,
    pd_floor: float | Mapping[str, float] = 0.0,
    lgd_floor: float | Mapping[str, float] = 0.0,
    scaling: float = 1.0,
    start: Start | Fields | None = None,
    scenario: Scenario | None = None,
    scenario_options: ReadOptions | Fields | None = None,
    paths: int = 10_000,
    seed: int = 0,
    parameters: Parameters | None = None,
    progress: Progress = no_progress,
) -> Result:
    """A portfolio under a scenario, period by period.

    Rows of `period`, the `performing` and `defaulted` balances, `losses`, `provisions` and `rwa`.
    The detail `opening` has today's.

    Example:
        >>> loans = [{"rating": "B", "ead": 1e6, "maturity": 2, "stage": 1}]
        >>> len(cc.projection(model, loans, horizon=6, paths=1000).rows)
        6
    """
    work = Projection(model, as_portfolio(portfolio), ProjectionRequest.of(request))
    return work.compute(progress)


@keywords_into_request
def regulatory_capital(
    model: Model,
    request: CapitalRequest | Fields | None = None,
    /,
    *,
    exposures: Portfolio | Source = REQUIRED,
    exposure_options: PortfolioOptions | Fields | None = None,
    pd_floor: float | Mapping[str, float] = 0.0,
    lgd_floor: float | Mapping[str, float] = 0.0,
    scaling: float = 1.0,
    compare: bool = True,
    paths: int = 100_000,
    seed: int = 0,
    parameters: Parameters | None = None,
) -> Result:
    """Each exposure's risk weight by Basel's IRB formulas, from its through-the-cycle PD.

    Rows of `id`, `risk_weight` as a fraction, `rwa` and what they came from. The details have their
    `total`, and a `comparison` with the model's own 99.9% loss.

    Example:
        >>> loan = {"pd": 0.01, "lgd": 0.45, "maturity": 2.5, "ead": 100}
        >>> result = cc.regulatory_capital(model, exposures=[loan], compare=False)
        >>> round(result.details["total"]["rwa"], 2)
        92.32
    """
    return regulatory.regulatory_capital(model, CapitalRequest.of(request))
