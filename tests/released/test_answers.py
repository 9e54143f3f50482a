"""Seeded questions get the answers that each release gave."""

import pytest

from tests.released import holding
from tests.released.figures import flatten, moved
from tests.released.holding import answers, assert_answers, assert_none_moved, recorded_model
from tests.released.questions import ENGINES, ask
from tests.released.releases import FOLDER, RELEASES, each_release, read
from tests.released.surface import OPAQUE

FIRST = FOLDER / "d511562"


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in RELEASES for name in answers(release)["questions"]],
    ids=lambda each: getattr(each, "name", each),
)
def test_an_answer(release, name):
    assert_answers(release, name)


@each_release
def test_options_left_out_are_the_released_defaults(release):
    """Every option is really taken, whatever the signature says."""
    signatures, tried = read(release, "python")["names"], {"fit", "check_scenario"}
    for of, function, arguments, options in reversed(answers(release)["questions"].values()):
        if function in tried:
            continue
        tried.add(function)
        keywords = signatures[f"creditcycle.{function}"]["keywords"]
        defaults = {
            k: v["default"] for k, v in keywords.items() if v.get("default", OPAQUE) != OPAQUE
        }
        defaults.pop("from", None)  # Another name of `first`.
        needed = {k: v for k, v in options.items() if k not in defaults or k == "where"}
        needed |= {"paths": 1000} if "paths" in defaults else {}  # For speed.
        model = recorded_model(release, f"short_{of}" if of in ENGINES else of)
        short, spelt = (ask(model, function, arguments, o) for o in (needed, defaults | needed))
        assert short.rows.equals(spelt.rows), function


@pytest.mark.parametrize("exact", ["0", "1"])
def test_planted_changes_of_a_figure(monkeypatch, exact):
    monkeypatch.setenv("CREDITCYCLE_TEST_EXACT", exact)
    then = flatten({"far": 1.0, "near": 1.0, "exact": 1.0, "rounded": 1.0, "lost": None})
    now = flatten({"far": 1.1, "near": 1.02, "exact": 1 + 1e-7, "rounded": 1 + 1e-10, "new": 1})
    found = moved(then, now, {"/far": 0.01, "/near": 0.01})
    assert set(found) == (set(then) if exact == "1" else {"/far", "/exact", "/lost"})


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_a_changed_model_is_noticed(engine):
    with pytest.raises(AssertionError, match="figures moved"):
        later = recorded_model(FIRST, engine).update({"macro": [{"period": "2010-02", "ip": -9}]})
        assert_answers(FIRST, f"{engine} forecast", later)


def test_a_correction_excuses_only_what_it_lists(monkeypatch):
    monkeypatch.setattr(holding, "CORRECTED", [(FIRST.name, "losses/*/std", "It was wrong.")])
    assert_none_moved(FIRST, {"losses/rows/12/std": "moved"})
    with pytest.raises(AssertionError):
        assert_none_moved(FIRST, {"losses/rows/12/mean": "moved"})
