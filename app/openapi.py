"""What the OpenAPI document says of every route under /v1: the key, the errors and the ETag."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from creditcycle.data import PanelOptions, ReadOptions
from creditcycle.risk.portfolio import PortfolioOptions
from creditcycle_service.app import typed_clients
from creditcycle_service.app.http.problems import PROBLEM_JSON
from creditcycle_service.app.portfolio_requests import Facility
from creditcycle_service.app.routes.risk.capital import CapitalBody
from creditcycle_service.app.routes.risk.scores import CreditLossBody, ScoreBody
from creditcycle_service.app.schemas import ProblemDocument
from creditcycle_service.app.typed_clients import SCHEMAS

EXTRA_SCHEMAS: list[type[BaseModel]] = [
    ProblemDocument,
    PanelOptions,
    PortfolioOptions,
    ReadOptions,
    Facility,
    ScoreBody,
    CreditLossBody,
    CapitalBody,
]
"""Those that are referred to by name, but are in no route's signature."""

_ERRORS = {
    "400": "The request is malformed.",
    "401": "The key or token is missing, unknown, expired or revoked.",
    "403": "The caller's scope is too weak.",
    "404": "The caller's workspace has no such thing.",
    "409": "It is still in use, or not in a state for this.",
    "413": "The request is larger than a limit.",
    "422": "The request or its data cannot be used. `errors` says where and why.",
    "429": "Too many requests or unfinished jobs. Try again after `Retry-After` seconds.",
    "503": "The service is busy, or lacks one of its parts. Try again after `Retry-After` seconds.",
}


def complete(document: dict[str, Any]) -> dict[str, Any]:
    components = document.setdefault("components", {})
    _, extra = models_json_schema(
        [(model, "validation") for model in EXTRA_SCHEMAS], ref_template=SCHEMAS + "{model}"
    )
    schemas = extra["$defs"] | components.get("schemas", {})
    for replaced in ("HTTPValidationError", "ValidationError"):
        schemas.pop(replaced, None)
    components["schemas"] = dict(sorted(schemas.items()))
    components["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer", "description": "An API key or OIDC token."}
    }
    for path, operations in document["paths"].items():
        if path.startswith("/v1/"):
            for method, operation in operations.items():
                _complete_operation(method, operation)
    typed_clients.adapt(document)
    return document


def _complete_operation(method: str, operation: dict[str, Any]) -> None:
    operation["security"] = [{"bearer": []}]
    responses = operation["responses"]
    problem = {PROBLEM_JSON: {"schema": {"$ref": f"{SCHEMAS}ProblemDocument"}}}
    for status, meaning in _ERRORS.items():
        responses[status] = {"description": meaning, "content": problem}
    if "202" in responses:
        responses["202"]["headers"] = _header("Location", "The job's URL.")
    if method == "get":
        responses["200"]["headers"] = _header("ETag", "Send it as `If-None-Match` when polling.")
        responses["304"] = {"description": "The answer still has the ETag in `If-None-Match`."}
    operation["responses"] = dict(sorted(responses.items()))
    # A parameter may be left out, but a URL has no way to say null.
    for parameter in operation.get("parameters", ()):
        schema = parameter["schema"]
        choices = [choice for choice in schema.get("anyOf", ()) if choice != {"type": "null"}]
        if len(choices) == 1:
            del schema["anyOf"]
            schema.update(choices[0])


def _header(name: str, meaning: str) -> dict[str, Any]:
    return {name: {"description": meaning, "schema": {"type": "string"}}}
