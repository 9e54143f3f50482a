"""One of everything in a workspace, and requests that refer to it."""

import json
import re
from dataclasses import dataclass

from tests.service.harness import SMALL_SPEC, Api, expect, small_rows
from tests.service.receivers import shared_receiver


@dataclass
class Furnished:
    api: Api
    names: dict
    """What stands after each collection in a path, such as `{"models": "model_..."}`."""
    bodies: dict
    """By operation id."""

    def url(self, path):
        return re.sub(r"([\w-]+)/{\w+}", lambda m: f"{m[1]}/{self.names[m[1]]}", path)

    def body(self, operation):
        return self.bodies.get(operation["operationId"], {}) if "requestBody" in operation else None

    def is_named_in(self, value):
        ids = (name for name in self.names.values() if re.fullmatch("[a-z]+_[0-9a-f]{20}", name))
        text = json.dumps(value)
        return any(id in text for id in ids)


def furnish(api, alias="sample"):
    """A route with a new kind of id in its path, or with a body, needs a line here."""
    panel = api.small_panel()
    model = api.fit(panel, SMALL_SPEC)["id"]
    loans = [{"ead": 100, "lgd": 0.4, "count": 50, "maturity": 2}]
    portfolio = expect(201, api.post("/v1/portfolios", json={"rows": loans}))["id"]
    on_panel = {"panel": panel, "specs": {"small": SMALL_SPEC, "static": {"factors": {}}}}
    on_portfolio = {"portfolio": portfolio, "paths": 2000}
    bodies = {
        "create_panel": {"frequency": "annual", "tables": {"defaults": small_rows()}},
        "create_model": {"panel": panel, "spec": SMALL_SPEC},
        "create_import": api.read(f"/v1/models/{model}/export"),
        "add_observations": {"tables": {"defaults": small_rows(2020, 2020)}},
        "prune_revisions": {"before": 1},
        "create_portfolio": {"rows": loans},
        "simulate_losses": on_portfolio | {"horizons": [1]},
        "run_reverse_stress_test": on_portfolio | {"horizon": 2, "loss": 0.1, "paths": 1000},
        "simulate_impulse_responses": on_portfolio | {"horizon": 2},
        "run_provisions": on_portfolio,
        "project_portfolio": on_portfolio | {"horizon": 1},
        "compute_regulatory_capital": on_portfolio,
        "create_backtest": on_panel | {"origins": {"from": "2017", "to": "2018"}, "horizon": 1},
        "create_comparison": on_panel,
        "score_exposures": {"horizon": 1, "exposures": [{"id": "a", "ead": 1, "lgd": 0.4}]},
        "set_alias": {"model": model},
        "create_key": {"name": "sample", "scope": "read"},
        "create_alert": {"model": model, "figure": "sri", "above": 0.8},
        "create_webhook": {"url": shared_receiver().inbox().url, "types": ["alert.raised"]},
    }
    expect(200, api.put(f"/v1/aliases/{alias}", json=bodies["set_alias"]))
    names = {
        "panels": panel,
        "tables": "defaults",
        "models": model,
        "portfolios": portfolio,
        "aliases": alias,
        "keys": expect(201, api.post("/v1/keys", json=bodies["create_key"]))["id"],
        "alerts": expect(201, api.post("/v1/alerts", json=bodies["create_alert"]))["id"],
        "webhooks": expect(201, api.post("/v1/webhooks", json=bodies["create_webhook"]))["id"],
    }
    for path, operation in {
        f"/v1/models/{model}/loss-simulations": "simulate_losses",
        f"/v1/models/{model}/reverse-stress-tests": "run_reverse_stress_test",
        f"/v1/models/{model}/impulse-responses": "simulate_impulse_responses",
        f"/v1/models/{model}/provision-runs": "run_provisions",
        f"/v1/models/{model}/projections": "project_portfolio",
        "/v1/backtests": "create_backtest",
        "/v1/comparisons": "create_comparison",
    }.items():
        names[path.rpartition("/")[2]] = api.result(api.post(path, json=bodies[operation]))["job"]
    return Furnished(api, names | {"jobs": names["loss-simulations"], "files": "draws.csv"}, bodies)
