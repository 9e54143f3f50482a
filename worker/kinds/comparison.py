"""Comparisons, a part a spec. Each fitted model is stored."""

from dataclasses import replace

from creditcycle.validation.comparisons import Comparison, ComparisonRequest, ComparisonResult
from creditcycle_service.worker.context import JobContext, Kind


def _plan(job: JobContext) -> Comparison:
    request = ComparisonRequest.of(job.request_without("panel"))
    return Comparison(job.panel(job.request["panel"]), request)


def _keep(job: JobContext, result: ComparisonResult) -> str:
    panel, rows = job.request["panel"], result.rows.copy()
    ids = {name: job.keep_model(model, panel, name) for name, model in result.models.items()}
    rows.insert(1, "id", [ids.get(name) for name in rows["model"]])
    files = {"tests.csv": result.details["tests"]}
    return job.keep_result(replace(result, rows=rows), files=files, panel=panel)


KIND = Kind(_plan, _keep)
