"""The papers' further answers, through the command line, the client and the routes."""

import json

import pandas as pd
import pytest

import creditcycle as cc
from tests import simulated

SPEC = {
    "engine": "state_space",
    "factors": {"macro": 1, "frailty": 1},
    "macro": {"components": 1},
    "defaults": {"terms": ["intercept", "pc1", "frailty"]},
}


def test_each_command_prints_what_the_library_gives(run, client):
    model = simulated.plausible_model(simulated.panel("macro", "defaults", "edf", periods=24), SPEC)
    stored = client.import_model(json.dumps(cc.export_model(model)).encode()).id
    answers = {
        ("macro-forecast", "--horizon", 2): (cc.macro_forecast(model, horizon=2), "value_upper"),
        ("edf-components", "--components", 2): (cc.edf_components(model, components=2), "value"),
        ("importance-weights", "--draws", 1000): (
            cc.importance_weights(model, draws=1000),
            "shape",
        ),
        ("asset-correlations",): (cc.asset_correlations(model), "conditional_asset_correlation"),
        ("signal-sources", "--components"): (cc.signal_sources(model), "covariates"),
        ("factors", "--estimate", "mode"): (model.factors("mode"), "value"),
    }
    for (command, *options), (expected, column) in answers.items():
        assert run(command, stored, *options).stdout
        rows = pd.DataFrame(json.loads(run(command, stored, *options, "-f", "json").stdout)["rows"])
        assert list(rows[column]) == pytest.approx(list(expected.rows[column]))
        assert expected.plot().data
