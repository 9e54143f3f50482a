"""Every route in the OpenAPI document, with no key, too weak a key and another workspace's key."""

import json
import re

import pytest

from tests.service.harness import Api, expect, new_caller
from tests.service.samples import furnish

OPEN = {"/healthz", "/readyz", "/metrics"}
WEAKER = {"write": ["read"], "admin": ["read", "write"]}


@pytest.fixture(scope="module")
def operations(api):
    paths = api.read("/openapi.json")["paths"]
    assert all(path.startswith("/v1/") or path in OPEN for path in paths)
    return [
        (method.upper(), path, operation)
        for path, methods in paths.items()
        for method, operation in methods.items()
        if path not in OPEN
    ]


@pytest.fixture(scope="module")
def owner(service):
    return furnish(new_caller(service))


def test_no_key_gets_401(api, owner, operations):
    for header in ({}, {"Authorization": "Bearer cc_wrong"}, {"Authorization": api.key}):
        stranger = Api(api.url, "")
        del stranger.headers["Authorization"]
        for method, path, _ in operations:
            expect(401, stranger.request(method, owner.url(path), headers=header))


def test_too_weak_a_key_gets_403_and_a_read_key_changes_nothing(service, owner, operations):
    weak = {scope: new_caller(service, scope, owner.api.workspace) for scope in ("read", "write")}
    events = owner.api.read("/v1/audit")
    for method, path, operation in operations:
        needed = operation["x-scope"]
        stores = method in ("PUT", "DELETE") or {"201", "202"} & set(operation["responses"])
        assert needed != "read" or not stores, path
        for scope in WEAKER.get(needed, ()):
            expect(403, weak[scope].request(method, owner.url(path), json=owner.body(operation)))
        if needed == "read":
            answer = weak["read"].request(method, owner.url(path), json=owner.body(operation))
            assert answer.status_code not in (401, 403), path
    assert owner.api.read("/v1/audit") == events


def test_another_workspace_sees_nothing_by_id_or_in_lists(team, owner, operations):
    for method, path, operation in operations:
        url, body = owner.url(path), owner.body(operation)
        if method == "GET":
            assert owner.api.get(url).status_code != 404, f"{url} is no test of isolation"
        answer = team.request(method, url, json=body)
        if "{" in path or owner.is_named_in(body):
            assert answer.status_code == 404, (method, url, answer.text)
        else:
            assert not owner.is_named_in(answer.text), url


def test_every_post_that_stores_replays_its_answer(owner, operations):
    for method, path, operation in operations:
        if method == "POST" and operation["x-scope"] != "read":
            retry = {"Idempotency-Key": operation["operationId"]}
            first, again = (
                owner.api.post(owner.url(path), json=owner.body(operation), headers=retry)
                for _ in range(2)
            )
            assert first.is_success and again.headers["Idempotent-Replayed"], first.text
            assert again.json() | {"secret": None} == first.json() | {"secret": None}
            if first.status_code == 202:
                assert owner.api.wait(first)["status"] == "succeeded"


def test_every_get_answers_304_to_its_own_etag(owner, operations):
    for method, path, _ in operations:
        if method == "GET" and (first := owner.api.get(owner.url(path))).is_success:
            known = {"If-None-Match": first.headers["ETag"]}
            assert owner.api.get(first.url, headers=known).status_code == 304, path


def test_every_operation_is_typed_and_described(api, operations):
    schemas = api.read("/openapi.json")["components"]["schemas"]
    names = [operation["operationId"] for *_, operation in operations]
    assert len(set(names)) == len(names)
    for _, path, operation in operations:
        assert re.fullmatch("[a-z_]+", operation["operationId"]) and operation["description"], path
        for status, response in operation["responses"].items():
            if status not in ("204", "304"):
                assert all(kind["schema"] for kind in response["content"].values()), path
        body = operation.get("requestBody", {}).get("content", {}).get("application/json")
        if body and not path.endswith("/import"):  # Its example is any export.
            named = schemas.get(body["schema"].get("$ref", "").rpartition("/")[2], {})
            assert '"example' in json.dumps([body, named]), f"{path} has no example of its body"
