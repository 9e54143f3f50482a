"""An exported model gives the same answers elsewhere, and an import trusts nothing."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from creditcycle import InputError, export_model, fit, forecast, import_model, kernel
from creditcycle.validation.exports import document
from creditcycle.validation.exports.panels import PlainPanel, from_plain
from tests.notices import codes
from tests.validation.simulated import annual, cycle

SPEC = {
    "factors": {"macro": 1, "frailty": 1},
    "macro": {"components": 1},
    "defaults": {"terms": ["rating", "frailty", "lag(pc1, 1)", "contagion(industry)"]},
    "estimation": {"starts": 1},
}


@pytest.fixture(scope="module")
def models():
    tables = cycle()
    tables["macro"].loc[:3, "w"] = np.nan
    panel = annual(tables, ratings=["BB", "B"])
    return {
        engine: fit(panel, SPEC | {"engine": engine}) for engine in ("score_driven", "state_space")
    }


@pytest.fixture(scope="module")
def export(models):
    return export_model(models["score_driven"])


def travelled(export):
    """As a tool that sorts keys, and writes 1.0 as 1, would leave it."""
    text = json.dumps(export, sort_keys=True, allow_nan=False)
    return json.loads(text, parse_float=lambda x: int(float(x)) if x.endswith(".0") else float(x))


def resealed(export):
    """With the checksum that a careful forger would give it."""
    try:
        digest = from_plain(PlainPanel.of(export["panel"])).digest
    except Exception:
        return export
    return export | {
        "checksum": document._checksum(export["model"], export["panel"]["manifest"], digest)
    }


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_the_answers_are_the_same_on_the_slowest_instruction_set(models, engine, monkeypatch):
    model = models[engine]
    export, home = export_model(model), forecast(model, horizons=[3]).rows
    monkeypatch.setenv("CREDITCYCLE_INSTRUCTION_SET", kernel.available()[-1])
    imported = import_model(travelled(export))
    assert imported.to_dict() == model.to_dict() and imported.panel.digest == model.panel.digest
    assert imported.panel.warnings == model.panel.warnings
    assert imported.factors().rows["value"].tolist() == pytest.approx(
        model.factors().rows["value"].tolist(), abs=1e-7
    )
    away = forecast(imported, horizons=[3]).rows
    assert np.all(abs(away["pd"] - home["pd"]) < 4 * np.hypot(away["pd_se"], home["pd_se"]))


def test_recipes_and_rating_histories_travel_too():
    actions = [(f"f{k}", "1990-01-05", "BB" if k % 2 else "B") for k in range(60)]
    actions += [(f"f{k}", f"{1991 + k % 9}-03-01", ["D", "NR", "B"][k % 3]) for k in range(40)]
    tables = {
        "ratings": pd.DataFrame(actions, columns=["firm", "date", "rating"]),
        "macro": pd.DataFrame({"period": range(1989, 2000), "x": np.arange(1.0, 12)}),
    }
    options = {"ratings": ["BB", "B"], "macro": {"series": {"x": {"transform": "log_diff"}}}}
    model = fit(annual(tables, **options), {"factors": {}})
    update = {
        "ratings": [{"firm": "f1", "date": "2000-05-01", "rating": "D"}],
        "macro": [{"period": "2000", "x": 30.0}],
    }
    imported = import_model(travelled(export_model(model)))
    assert imported.update(update).panel.digest == model.update(update).panel.digest
    assert import_model(export_model(model.update(update))).last_period == "2000"


def test_the_first_format_still_imports():
    """Never write this file anew: it stands for the exports that users have kept."""
    model = import_model(json.loads(Path(__file__).with_name("export_1.json").read_text()))
    assert "import_differs" not in codes(model.panel)
    assert model.last_period == "1992" and forecast(model, horizons=[1]).rows["pd"].gt(0).all()


def test_other_answers_are_reported(export):
    moved = import_model(export | {"factors": {"macro1": 9.0, "frailty1": 0.0}})
    assert moved.panel.warnings[-1].code == "import_differs"


def changed(export, path, value):
    export = place = copy.deepcopy(export)
    *parents, last = path
    for key in parents:
        place = place[key]
    place[last] = value
    return export


DESIGN, DEFAULTS = ("model", "design"), ("panel", "tables", "defaults")


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("format",), "other", "no exported model"),
        (("format_version",), 2, "Upgrade"),
        (("model", "estimates", 0, "value"), 0.5, "checksum"),
        ((*DEFAULTS, -1, "values", 0), 0, "checksum"),
    ],
)
def test_an_altered_export_is_refused(export, path, value, cause):
    with pytest.raises(InputError, match=cause):
        import_model(changed(export, path, value))


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ((*DEFAULTS, -1, "values", 0), 801, "more defaults than exposures"),
        ((*DEFAULTS, -1, "values", 0), -1, "whole number"),
        ((*DEFAULTS, -1, "values", 0), "7", "another type"),
        ((*DEFAULTS, 0, "values", 0), 10**9, "periods"),
        ((*DEFAULTS, 1, "values", 0), None, "missing"),
        (("model", "last_period"), "1900", "last period"),
        (("model", "estimates"), [], "one estimate"),
        (("model", "estimates", 2, "value"), 1.5, "not stationary"),
        (("model", "autoregression"), None, "autoregression"),
        ((*DESIGN, "factors"), [], "factors and blocks"),
        ((*DESIGN, "spec", "q"), 3, "dynamics"),
        ((*DESIGN, "recipe", "memory"), 10**9, "limits"),
        ((*DESIGN, "blocks", "defaults", "columns", 3, "measures", 0, "lag"), 50, "limits"),
    ],
)
def test_an_unsound_export_is_refused_even_with_a_right_checksum(export, path, value, cause):
    with pytest.raises(InputError, match=cause):
        import_model(resealed(changed(export, path, value)))


def test_random_damage_gives_a_model_or_a_refusal(export):
    rng, junk = np.random.default_rng(0), [None, -1, 0, 10**12, 1e300, "x", [], {}, True]
    refused = 0
    for _ in range(60):
        path, place = [rng.choice(["model", "model", "panel"])], export
        while (place := place[path[-1]]) and isinstance(place, dict | list) and rng.random() < 0.93:
            keys = list(place) if isinstance(place, dict) else range(len(place))
            path.append(keys[rng.integers(len(keys))])
        try:
            import_model(resealed(changed(export, path, junk[rng.integers(len(junk))])))
        except InputError:
            refused += 1
    assert refused > 30
