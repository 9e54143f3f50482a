"""Answers, as JSON, CSV or Parquet, written straight to bytes."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastapi import Request, Response

from creditcycle.errors import Notice
from creditcycle.records import Result
from creditcycle_service import rendering

JSON = "application/json"
CSV = "text/csv"
PARQUET = "application/vnd.apache.parquet"

_IN_HEADERS = (
    *("model", "revision", "last_period"),
    *("data_hash", "seed", "code_version", "instruction_set"),
)


def json_answer(value: Any) -> Response:
    return Response(rendering.to_json(value), media_type=JSON)


def table_answer(request: Request, result: Result, *headings: Mapping[str, Any]) -> Response:
    """`headings` are further fields of the JSON answer."""
    document = rendering.document(result, *headings)
    if not wants_csv(request):
        return json_answer(document)
    return csv_answer(rendering.to_csv(result.rows), document, result.warnings)


def csv_answer(content: bytes, heading: Mapping[str, Any], warnings: Sequence[Notice]) -> Response:
    """CSV has room for rows only, so headers say where they come from."""
    return Response(content, headers=_headers(heading, warnings), media_type=CSV)


def parquet_answer(result: Result, heading: Mapping[str, Any]) -> Response:
    """It has the headers of CSV, and the file's metadata has the rest of the JSON answer."""
    document = rendering.document(result, heading)
    content = rendering.to_parquet(document.pop("rows"), document)
    return Response(content, headers=_headers(document, result.warnings), media_type=PARQUET)


def _headers(heading: Mapping[str, Any], warnings: Sequence[Notice]) -> dict[str, str]:
    heading = {**heading.get("lineage", {}), **heading}
    headers = {
        f"Creditcycle-{name.replace('_', '-').title()}": str(heading[name])
        for name in _IN_HEADERS
        if heading.get(name) is not None
    }
    return headers | warning_headers(warnings)


def warning_headers(warnings: Sequence[Notice]) -> dict[str, str]:
    """The codes of warnings that come gravest first, and the severity of the gravest."""
    if not warnings:
        return {}
    codes = ", ".join(dict.fromkeys(warning.code for warning in warnings))
    return {"Creditcycle-Warnings": codes, "Creditcycle-Severity": warnings[0].severity}


def wants_csv(request: Request) -> bool:
    return preferred(request, CSV) == CSV


def preferred(request: Request, *others: str) -> str:
    """JSON, unless `Accept` gives one of the other media types more weight."""
    accept = request.headers.get("accept", "").lower()
    weights = {}
    for choice in accept.replace(" ", "").split(","):
        try:
            weights[choice.partition(";")[0]] = float(choice.partition(";q=")[2] or 1)
        except ValueError:
            continue
    return max((JSON, *others), key=lambda media_type: weights.get(media_type, 0))
