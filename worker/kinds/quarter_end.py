"""Provision runs and projections."""

from typing import Any

from creditcycle.records import Result
from creditcycle.risk.capital.projections import Projection, ProjectionRequest
from creditcycle.risk.provisions.record import ProvisionRun
from creditcycle.risk.provisions.request import ProvisionRequest
from creditcycle.risk.provisions.run import Provisioning
from creditcycle_service.store.objects import portfolio_of
from creditcycle_service.worker.context import JobContext, Kind, UnsplitWork

_RECORD = "run.zip"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def _plan_run(job: JobContext) -> UnsplitWork[ProvisionRun]:
    # The earlier run's record holds its model and portfolio, so those may have been deleted.
    earlier = job.request.get("previous")
    previous = ProvisionRun.from_bytes(job.file_of(earlier, _RECORD)) if earlier else None
    request = ProvisionRequest.of(job.request_without("portfolio", "name"), previous=previous)
    portfolio = portfolio_of(job.request["portfolio"], job.unpack)
    return UnsplitWork(Provisioning(job.model, portfolio, request).compute)


def _keep_run(job: JobContext, run: ProvisionRun) -> str:
    named, stored = _named(job) | {"previous": job.request.get("previous")}, job.stored_model
    workbook = run.workbook(job=job.id, model=stored.id, revision=stored.revision, **named)
    files: dict[str, Any] = {
        "loans.csv": run.loans,
        "run.xlsx": (_XLSX, workbook),
        _RECORD: ("application/zip", run.to_bytes()),
    }
    return job.keep_result(run, seed=run.details["seed"], files=files, **named)


def _plan_projection(job: JobContext) -> UnsplitWork[Result]:
    request = ProjectionRequest.of(job.request_without("portfolio", "name"))
    portfolio = portfolio_of(job.request["portfolio"], job.unpack)
    return UnsplitWork(Projection(job.model, portfolio, request).compute)


def _keep_projection(job: JobContext, result: Result) -> str:
    return job.keep_result(result, seed=result.details["seed"], **_named(job))


def _named(job: JobContext) -> dict[str, Any]:
    portfolio = job.request["portfolio"]
    stored = portfolio if isinstance(portfolio, str) else None
    return {"name": job.request.get("name"), "portfolio": stored}


PROVISION_RUN = Kind(_plan_run, _keep_run)
PROJECTION = Kind(_plan_projection, _keep_projection)
