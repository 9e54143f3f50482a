"""Rules that make the types generated from the OpenAPI document usable, for every route.

They change how the API is described, never what it takes or answers.
"""

import json
from collections.abc import Iterator
from typing import Any

from creditcycle_service.app.answers import JSON

SCHEMAS = "#/components/schemas/"
FIELDS_OF = "x-fields-of"
"""In a body's schema: the name of a schema whose fields the body has too."""

Schema = dict[str, Any]


def adapt(document: dict[str, Any]) -> None:
    named = document["components"]["schemas"]
    for methods in document["paths"].values():
        for operation in methods.values():
            for response in operation["responses"].values():
                _give_one_type(response)
            for content in operation.get("requestBody", {}).get("content", {}).values():
                body = content["schema"]
                if other := body.pop(FIELDS_OF, None):
                    body["properties"] = named[other]["properties"] | body["properties"]
                for schema in schemas_within(body, named, set()):
                    for field in schema.get("properties", {}).values():
                        _describe_default(field)


def _give_one_type(response: dict[str, Any]) -> None:
    """Generators unite the types of all formats, so CSV as a string would make every table
    `Table | string`. The formats hold the same rows, and so share the JSON's schema."""
    content = response.get("content", {})
    if JSON in content and (others := [media for media in content if media != JSON]):
        response["content"] = dict.fromkeys([JSON, *others], content[JSON])
        response["description"] = (
            f"JSON, or by `Accept` a file of the type {' or '.join(others)}. A file has the `rows` "
            "alone, with the lineage and the warnings in `Creditcycle-*` headers."
        )


def _describe_default(field: Schema) -> None:
    """Generators take a field with a `default` for one that is always there, and so demand it."""
    if (default := field.pop("default", None)) is None:
        return
    field["x-default"] = default
    if not isinstance(default, dict):
        said = f"Default: `{json.dumps(default)}`."
        field["description"] = f"{field.get('description', '')} {said}".lstrip()


def schemas_within(schema: Any, named: dict[str, Schema], seen: set[str]) -> Iterator[Schema]:
    """A schema, and all that it holds or refers to."""
    if not isinstance(schema, dict):
        return
    yield schema
    inner = [schema.get("items"), schema.get("additionalProperties")]
    for keyword in ("anyOf", "oneOf", "allOf", "prefixItems"):
        inner += schema.get(keyword, ())
    for keyword in ("properties", "patternProperties"):
        inner += schema.get(keyword, {}).values()
    if (name := schema.get("$ref", "").removeprefix(SCHEMAS)) and name not in seen:
        seen.add(name)
        inner.append(named[name])
    for each in inner:
        yield from schemas_within(each, named, seen)
