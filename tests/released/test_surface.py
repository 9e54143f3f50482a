"""What callers of a release could write still works, and the checks notice when it does not."""

from copy import deepcopy
from typing import Any

import pytest

from tests.released import surface
from tests.released.corrections import CORRECTED, WIDENED, WITHDRAWN
from tests.released.internals import COMMAND
from tests.released.record import record
from tests.released.releases import FOLDER, RELEASES, each_release, is_listed, read
from tests.released.schemas import openapi_breaks

FIRST = FOLDER / "d511562"


@each_release
def test_the_library_and_the_client(release):
    then = read(release, "python")["names"]
    held = {name: each for name, each in then.items() if not is_listed(WITHDRAWN, release, name)}
    assert surface.python_breaks(held, surface.describe_python()) == []


@each_release
def test_the_calls_that_the_documentation_showed(release):
    then, now = read(release, "python"), surface.describe_python()
    for name, arguments, keywords in then["documented_calls"]:
        # One example shows that a misspelt option is refused.
        taken = set(keywords) & set(then["names"][name]["keywords"])
        assert arguments <= len(now[name]["positional"]), name
        assert now[name]["open"] or taken <= set(now[name]["keywords"]), name


@each_release
def test_the_commands(release):
    now = surface.describe_commands(COMMAND)
    assert surface.command_breaks(read(release, "commands"), now) == []


def test_a_release_is_not_recorded_again():
    with pytest.raises(SystemExit, match="never made again"):
        record(FIRST.name)


def test_each_departure_names_a_release_and_a_reason():
    for name, _, reason in CORRECTED + WITHDRAWN + WIDENED:
        assert FOLDER / name in RELEASES and reason


def released(model, /, level: float | None = 0.9, **options: Any) -> int: ...
def wider(fitted, /, level: float | str | None = 0.9, *, seed: int = 0, new: int = 1) -> int: ...
def without_the_option(model, /, level: float | None = 0.9) -> int: ...
def narrower(model, /, level: float = 0.9, *, seed: int = 0) -> int: ...
def other_default(model, /, level: float | None = 0.9, *, seed: int = 1) -> int: ...
def demanding(model, /, level: float | None = 0.9, *, seed: int = 0, new: int) -> int: ...
def reordered(model, /, seed: int = 0, level: float | None = 0.9) -> int: ...
def other_result(model, /, level: float | None = 0.9, *, seed: int = 0) -> int | None: ...


@pytest.mark.parametrize(
    "later",
    [wider, without_the_option, narrower, other_default, demanding, reordered, other_result],
)
def test_planted_changes_of_a_signature(later):
    then = surface.describe_function(released)
    then["keywords"]["seed"] = {"types": ["int"], "default": 0}
    found = surface.python_breaks({"f": then}, {"f": surface.describe_function(later)})
    assert len(found) == (later is not wider), found


def test_planted_losses_of_a_name_and_of_a_flag():
    then = read(FIRST, "python")["names"]
    now = deepcopy(then)
    del now["creditcycle.Model.summary"], now["creditcycle_client.RefusedError.status"]
    del now["creditcycle.forecast"]["keywords"]["horizons"]
    del now["creditcycle.Spec"]["schema"]["properties"]["fixed"]
    assert len(surface.python_breaks(then, now)) == 4

    then = read(FIRST, "commands")
    now = deepcopy(then)
    del now["creditcycle keys list"], now["creditcycle serve"]["--port"]
    now["creditcycle forecast"]["--format"]["choices"].remove("csv")
    now["creditcycle backup"]["--data-dir"]["required"] = True
    assert len(surface.command_breaks(then, now)) == 4


@pytest.mark.parametrize(
    ("part", "change", "is_break"),
    [
        ("operation", lambda o: o.update(operationId="other"), True),
        ("operation", lambda o: o["parameters"].pop(), True),
        ("operation", lambda o: o["parameters"].append({"in": "query", "name": "new"}), False),
        ("request", lambda s: s["properties"].pop("seed"), True),
        ("request", lambda s: s.update(required=["seed"]), True),
        ("request", lambda s: s["properties"]["level"].update(type="integer"), True),
        ("request", lambda s: s["properties"]["paths"].update(maximum=5), True),
        ("request", lambda s: s["properties"]["paths"].update(enum=[1000]), True),
        ("request", lambda s: s["properties"]["paths"].update(type="number"), False),
        ("request", lambda s: s["properties"].update(new={"type": "string"}), False),
        ("response", lambda s: s["properties"].pop("rows"), True),
        ("response", lambda s: s["properties"]["paths"].update(type=["integer", "null"]), True),
        ("response", lambda s: s["properties"].update(new={"type": "string"}), False),
    ],
)
def test_planted_changes_of_a_route(part, change, is_break):
    then, now = read(FIRST, "openapi"), read(FIRST, "openapi")
    path = "/v1/models/{id}/forecast"
    then["paths"], operation = {path: then["paths"][path]}, now["paths"][path]["post"]

    def schema(holder):
        given = holder["content"]["application/json"]["schema"]
        return now["components"]["schemas"][given.get("anyOf", [given])[0]["$ref"].split("/")[-1]]

    request, response = schema(operation["requestBody"]), schema(operation["responses"]["200"])
    change({"operation": operation, "request": request, "response": response}[part])
    assert bool(openapi_breaks(then, now)) == is_break
