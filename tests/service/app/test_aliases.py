"""Stable names for models."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from tests.service.harness import expect, small_rows


def test_a_question_by_post_follows_its_alias_and_its_models_updates(team):
    first, second = team.small_model(), team.small_model()

    def asked():
        return team.post("/v1/models/live/forecast", json={"paths": 100})

    def answered_by():
        answer = expect(200, asked())
        return answer["model"], answer["revision"]

    for model in (first, second):
        expect(200, team.put("/v1/aliases/live", json={"model": model}))
        assert answered_by() == answered_by() == (model, 1)
    update = {"tables": {"defaults": small_rows(2020, 2020)}}
    expect(201, team.post(f"/v1/models/{second}/observations", json=update))
    assert answered_by() == (second, 2)
    expect(204, team.delete("/v1/aliases/live"))
    expect(404, asked())


def test_an_alias_stands_for_a_model_moves_at_once_and_keeps_its_history(team):
    old, new = team.small_model(), team.small_model()
    for model in (old, new, new):
        expect(200, team.put("/v1/aliases/production", json={"model": model}))
        assert team.read("/v1/models/production/factors")["model"] == model
    body = {"tables": {"defaults": small_rows(2020, 2020)}}
    assert expect(201, team.post("/v1/models/production/observations", json=body))["model"] == new

    expect(204, team.delete("/v1/aliases/production"))
    expect(404, team.get("/v1/models/production/factors"))
    moves = team.read("/v1/aliases/production/history")["rows"]
    assert [(m["previous"], m["model"]) for m in moves] == [(new, None), (old, new), (None, old)]


def test_of_moves_from_the_same_model_one_wins(team):
    first, *others = (team.small_model() for _ in range(4))
    expect(200, team.put("/v1/aliases/live", json={"model": first}))

    def move(model, **fields):
        return team.put("/v1/aliases/live", json={"model": model, **fields}).status_code

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(lambda m: move(m, previous=first), others)) == [200, 409, 409]
        assert set(pool.map(move, others * 3)) == {200}
    moves = team.read("/v1/aliases/live/history")["rows"]
    assert all(later["previous"] == earlier["model"] for later, earlier in pairwise(moves))
    assert moves[0]["model"] == team.read("/v1/aliases/live")["model"]


def test_aliases_are_listed_by_name_and_cannot_pass_for_ids(team):
    model = team.small_model()
    expect(422, team.put(f"/v1/aliases/{model}", json={"model": model}))
    expect(404, team.put("/v1/aliases/a", json={"model": "nothing"}))
    for name in "cab":
        expect(200, team.put(f"/v1/aliases/{name}", json={"model": model}))
    first = team.read("/v1/aliases", limit=2)
    second = team.read("/v1/aliases", cursor=first["next_cursor"])
    assert [row["name"] for row in first["rows"] + second["rows"]] == list("abc")
