"""The stored results of jobs."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Response

from creditcycle.errors import stored_notices
from creditcycle_service.app.answers import JSON, csv_answer, wants_csv
from creditcycle_service.app.dependencies import Call, Reading
from creditcycle_service.app.schemas import Table
from creditcycle_service.errors import not_found
from creditcycle_service.rendering import to_json
from creditcycle_service.store import jobs
from creditcycle_service.store.tables import JobRow


def stored_result(call: Call, kind: str, job_id: str) -> bytes:
    """The JSON that a job of this kind ended with."""
    return with_severities(jobs.file(call.db, _job(call, kind, job_id), jobs.RESULT_JSON).content)


def with_severities(content: bytes) -> bytes:
    """An early release stored its results' warnings without them."""
    if b'"severity":' in content or b'"warnings":[]' in content:
        return content
    document = orjson.loads(content)
    return to_json(document | {"warnings": stored_notices(document["warnings"])})


def add_result_route(router: APIRouter, kind: str, schema: type[Table]) -> None:
    """`GET /v1/{kind}s/{id}`, which is the `result_url` of that kind's jobs."""

    def get_result(call: Reading, id: Annotated[str, Path(description="The job's.")]) -> Response:
        """The result of a job that succeeded. Until then, 409."""
        content = stored_result(call, kind, id)
        if not wants_csv(call.request):
            return Response(content, media_type=JSON)
        document = orjson.loads(content)
        rows = jobs.file(call.db, _job(call, kind, id), jobs.RESULT_CSV).content
        return csv_answer(rows, document, stored_notices(document["warnings"]))

    name = f"get_{kind.replace('-', '_')}"
    router.get(f"/{kind}s/{{id}}", name=name, response_model=schema)(get_result)


def _job(call: Call, kind: str, id: str) -> JobRow:
    job = call.find(JobRow, id)
    if job.kind != kind:
        raise not_found(kind, id)
    return job
