"""Fitting a model."""

from creditcycle.model import Model, fit
from creditcycle_service.worker.context import JobContext, Kind, UnsplitWork


def _plan(job: JobContext) -> UnsplitWork[Model]:
    panel, spec = job.panel(job.request["panel"]), job.request.get("spec")
    return UnsplitWork(lambda progress: fit(panel, spec, progress=progress))


def _keep(job: JobContext, model: Model) -> str:
    return f"/v1/models/{job.keep_model(model, job.request['panel'], job.request.get('name'))}"


KIND = Kind(_plan, _keep)
