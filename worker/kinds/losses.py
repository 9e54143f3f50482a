"""Loss simulations, reverse stress tests and impulse responses."""

from dataclasses import replace

from creditcycle.records import Result
from creditcycle.risk.portfolio import ImpulseRequest, ImpulseResponses, LossRequest, LossSimulation
from creditcycle.risk.reverse_stress import ReverseStressRequest, ReverseStressTest
from creditcycle_service.store.objects import portfolio_of
from creditcycle_service.worker.context import JobContext, Kind, UnsplitWork

_FILES = {"draws": "draws.csv", "obligor_contributions": "contributions.csv"}
_OF_THE_ROUTE = ("portfolio", "name")


def _plan_losses(job: JobContext) -> LossSimulation:
    portfolio = portfolio_of(job.request["portfolio"], job.unpack)
    return LossSimulation(job.model, portfolio, LossRequest.of(job.request_without(*_OF_THE_ROUTE)))


def _plan_reverse_stress(job: JobContext) -> UnsplitWork[Result]:
    portfolio = portfolio_of(job.request["portfolio"], job.unpack)
    request = ReverseStressRequest.of(job.request_without(*_OF_THE_ROUTE))
    return UnsplitWork(ReverseStressTest(job.model, portfolio, request).compute)


def _plan_impulses(job: JobContext) -> ImpulseResponses:
    given = job.request.get("portfolio")
    portfolio = None if given is None else portfolio_of(given, job.unpack)
    return ImpulseResponses(
        job.model, portfolio, ImpulseRequest.of(job.request_without(*_OF_THE_ROUTE))
    )


def _keep(job: JobContext, result: Result) -> str:
    details, portfolio = dict(result.details), job.request.get("portfolio")
    tables = {file: details.pop(name, None) for name, file in _FILES.items()}
    return job.keep_result(
        replace(result, details=details),
        seed=details["seed"],
        files={file: table for file, table in tables.items() if table is not None},
        name=job.request.get("name"),
        portfolio=portfolio if isinstance(portfolio, str) else None,
    )


SIMULATION = Kind(_plan_losses, _keep)
REVERSE_STRESS = Kind(_plan_reverse_stress, _keep)
IMPULSES = Kind(_plan_impulses, _keep)
