"""One of everything in a workspace, and requests that refer to it."""

import json
import re
from dataclasses import dataclass

from tests.service.harness import SMALL_SPEC, Api, expect, small_rows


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
        return any(id in json.dumps(value) for id in ids)


def furnish(api, alias="sample"):
    panel = api.small_panel()
    bodies = {
        "create_panel": {"frequency": "annual", "tables": {"defaults": small_rows()}},
        "create_model": {"panel": panel, "spec": SMALL_SPEC},
        "add_observations": {"tables": {"defaults": small_rows(2020, 2020)}},
        "create_key": {"name": "sample", "scope": "read"},
    }
    job = api.wait(api.post("/v1/models", json=bodies["create_model"]))
    model = api.read(job["result_url"])["id"]
    bodies["set_alias"] = {"model": model}
    expect(200, api.put(f"/v1/aliases/{alias}", json=bodies["set_alias"]))
    specs = {"panel": panel, "specs": {"sample": SMALL_SPEC}}
    bodies["create_comparison"] = specs
    bodies["create_backtest"] = specs | {"origins": {"from": "2018"}, "horizon": 1, "paths": 100}
    names = {
        "comparisons": api.wait(api.post("/v1/comparisons", json=specs))["id"],
        "backtests": api.wait(api.post("/v1/backtests", json=bodies["create_backtest"]))["id"],
        "panels": panel,
        "tables": "defaults",
        "models": model,
        "aliases": alias,
        "jobs": job["id"],
        "files": "result.csv",
        "keys": expect(201, api.post("/v1/keys", json=bodies["create_key"]))["id"],
    }
    return Furnished(api, names, bodies)
