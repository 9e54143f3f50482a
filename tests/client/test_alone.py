"""The client needs httpx and nothing else, so that `pip install ./client` is enough."""

import datetime
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from creditcycle_client.encoding import to_json
from tests.service.harness import new_caller

ROOT = Path(__file__).parents[2]
WITH_HTTPX_ALONE = """
import sys

# These are httpx and what it needs.
INSTALLED = {"httpx", "httpcore", "h11", "anyio", "sniffio", "idna", "certifi", "typing_extensions"}


class OnlyInstalled:
    def __init__(self, finders):
        self.finders = finders

    def find_spec(self, name, *where):
        if name.partition(".")[0] in {*INSTALLED, *sys.stdlib_module_names, "creditcycle_client"}:
            return next(filter(None, (each.find_spec(name, *where) for each in self.finders)), None)


sys.meta_path[:] = [OnlyInstalled(sys.meta_path[:])]
from creditcycle_client import Client

url, writer, reader, model = sys.argv[1:]
client = Client(url, reader)
scores = client.score(model, "loans.xlsx", scenario="slump.parquet", paths=200)
print(scores)
try:
    scores.rows
except ImportError as error:
    print(error)
print(scores["rows"][0]["id"], len(client.list("portfolios")["rows"]))
losses = Client(url, writer).simulate(model, [{"rating": "B", "ead": 1}], paths=1000).wait()
print(losses["obligors"])
"""


def test_it_works_with_httpx_alone_and_a_read_key_stores_nothing(
    service, api, served_model, tmp_path
):
    model, reader = (
        served_model("migration", "spec_fixed"),
        new_caller(service, "read", api.workspace),
    )
    loans = pd.DataFrame({"Loan ID": ["L1"], "Rating": ["B"], "Exposure": [100]})
    loans.to_excel(tmp_path / "loans.xlsx", index=False)
    pd.DataFrame({"period": ["2010-03"], "ip": [-2.0]}).to_parquet(tmp_path / "slump.parquet")
    stored = len(api.read("/v1/portfolios", limit=1000)["rows"])
    command = [sys.executable, "-c", WITH_HTTPX_ALONE, api.url, api.key, reader.key, model]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "rows=<a list of 1>" in done.stdout and "needs pandas" in done.stdout
    assert done.stdout.endswith(f"L1 {stored}\n1\n")


def test_its_distribution_follows_the_full_one():
    alone, full = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (ROOT / "client", ROOT)
    )
    assert (alone["version"], alone["requires-python"]) == (
        full["version"],
        full["requires-python"],
    )
    assert alone["dependencies"] == [each for each in full["dependencies"] if "httpx" in each]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ([float("nan"), np.inf, np.float64("nan"), 0.1], [None, None, None, 0.1]),
        ({np.int64(1): np.array([[1, 2]]), 2.5: range(2)}, {"1": [[1, 2]], "2.5": [0, 1]}),
        ([np.float32(0.1), np.array([0.7, np.nan], "f4"), np.True_], [0.1, [0.7, None], True]),
        ([datetime.date(2020, 1, 31), pd.Period("2020-01")], ["2020-01-31", "2020-01"]),
        (np.datetime64("2020-01-31", "ns"), "2020-01-31T00:00:00"),
        (datetime.datetime(2020, 1, 31), "2020-01-31T00:00:00"),
    ],
)
def test_values_that_json_lacks(value, expected):
    assert json.loads(to_json(value)) == expected
