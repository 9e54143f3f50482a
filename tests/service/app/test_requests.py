"""Malformed requests, and the open routes."""

import re

import pytest

from creditcycle_service.app.http import bodies
from tests.service.harness import expect


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"[" * 100_000, "nests"),
        (b'{"panel": NaN}', "not JSON"),
        (b'{"panel": "\\ud800"}', "not JSON"),
        (b"\xff\xfe", "not JSON"),
        (b'{"panel": "a\\u0000", "spec": {}}', "NUL"),
        (b'{"panel": "p", "spec": {}, "nmae": "typo"}', "nmae"),
        (b'{"panel": "p", "spec": {}, "nme": "typo"}', "Did you mean 'name'?"),
        (b'{"panel": "p", "spec": {"sample": {"form": "2001"}}}', "Did you mean 'from'?"),
        (b"", "required"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body_is_refused_with_its_cause(api, body, cause):
    answer = api.post("/v1/models", content=body, headers={"Content-Type": "application/json"})
    assert cause in expect(422, answer)["detail"]


def test_a_table_given_as_text_is_not_taken_for_a_path(api, tmp_path):
    file = tmp_path / "defaults.csv"
    file.write_text("period,exposures,defaults\n2001,100,3\n")
    for table in (str(file), [str(file)]):
        expect(422, api.post("/v1/panels", json={"tables": {"defaults": table}}))


def test_too_many_files_pass_a_limit_and_a_broken_form_is_malformed(api):
    files = [("edf", ("firm.csv", b""))] * (bodies.MOST_FILES + 1)
    assert "5000" in expect(413, api.post("/v1/panels", files=files))["detail"]
    no_boundary = {"Content-Type": "multipart/form-data"}
    expect(400, api.post("/v1/panels", content=b"x", headers=no_boundary))


def test_an_unknown_query_parameter_is_refused(api):
    assert "limit" in expect(422, api.get("/v1/models?limt=1"))["detail"]
    expect(422, api.get("/v1/models/a%00b"))
    expect(404, api.get("/v1/nothing"))
    expect(405, api.patch("/v1/models"))


def test_readiness_and_metrics_know_of_the_worker_and_its_jobs(api):
    api.small_model()
    assert api.read("/readyz") == {"ready": True, "database": True, "broker": True, "workers": 1}
    metrics = api.get("/metrics").text
    assert "creditcycle_workers 1.0" in metrics
    assert re.search(r'creditcycle_jobs{kind="fit",state="succeeded"} [1-9]', metrics)
    assert 'creditcycle_request_seconds_count{operation="create_model",status="202"}' in metrics
    assert api.workspace not in metrics


def test_the_docs_page_needs_no_other_host(api):
    page = api.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert assets and all(api.get(asset).is_success for asset in assets)
    assert "//" not in "".join(assets) and not any(asset.startswith("/") for asset in assets)


def test_a_misspelt_query_parameter_suggests_the_right_one(api):
    assert "Did you mean 'limit'?" in expect(422, api.get("/v1/models?limt=1"))["detail"]
