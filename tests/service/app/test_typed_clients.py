"""No route's description has a fault of the kinds that spoil generated types."""

import pytest

from creditcycle.data.tapes.fields import ALIASES
from creditcycle_service.app.typed_clients import schemas_within
from tests.service.harness import SMALL_SPEC


@pytest.fixture(scope="module")
def document(api):
    return api.read("/openapi.json")


def operations(document):
    return [each for methods in document["paths"].values() for each in methods.values()]


def schemas_of(holder, document):
    for content in holder.get("content", {}).values():
        yield from schemas_within(content["schema"], document["components"]["schemas"], set())


def fields_of(holder, document):
    return [item for s in schemas_of(holder, document) for item in s.get("properties", {}).items()]


def test_a_request_demands_only_what_it_needs_and_types_its_loans(document):
    for operation in operations(document):
        for name, field in fields_of(operation.get("requestBody", {}), document):
            assert "default" not in field, (operation["operationId"], name)
            if name in ("portfolio", "exposures", "rows"):
                rows = [each["items"] for each in field.get("anyOf", [field]) if "items" in each]
                assert all(row.get("type") != "object" for row in rows), operation["operationId"]
    paths = document["components"]["schemas"]["ForecastRequest"]["properties"]["paths"]
    assert paths["x-default"] == 10_000 and paths["description"].endswith("Default: `10000`.")


def test_every_object_can_have_fields_and_every_field_a_value(document):
    """In TypeScript a bare object must be empty, and openapi-fetch drops a field that is null."""
    for operation in operations(document):
        for holder in (operation.get("requestBody", {}), *operation["responses"].values()):
            for schema in schemas_of(holder, document):
                described = schema.keys() & {"properties", "additionalProperties"}
                is_bare = not (described or "patternProperties" in schema)
                assert not (is_bare and schema.get("type") == "object"), operation["operationId"]
            assert not [
                n for n, field in fields_of(holder, document) if field.get("type") == "null"
            ]


def test_a_list_in_a_query_takes_what_it_does_in_a_body(document):
    compared = set()
    for methods in document["paths"].values():
        if {"get", "post"} <= methods.keys():
            body = dict(fields_of(methods["post"]["requestBody"], document))
            for parameter in methods["get"].get("parameters", ()):
                name, items = parameter["name"], parameter["schema"].get("items")
                for each in body[name].get("anyOf", [body[name]]) if items and name in body else ():
                    if "items" in each:
                        taken = [choice["type"] for choice in items.get("anyOf", [items])]
                        assert each["items"]["type"] in taken, name
                        compared.add(name)
    assert compared >= {"horizons", "thresholds"}


def test_a_facility_has_every_column_of_a_portfolio(document):
    assert set(document["components"]["schemas"]["Facility"]["properties"]) == set(ALIASES)


def test_a_finished_fit_names_its_model(team):
    accepted = team.post("/v1/models", json={"panel": team.small_panel(), "spec": SMALL_SPEC})
    job = team.wait(accepted)
    assert accepted.json()["model"] is None
    assert (job["model"], job["revision"]) == (team.read(job["result_url"])["id"], 1)
    assert team.read("/v1/jobs", model=job["model"])["rows"] == [job]
