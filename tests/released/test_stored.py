"""What each release stored still opens, answers as it did, and takes new work."""

import json
import re

import pytest

import creditcycle as cc
from creditcycle_client import Client
from tests.released.corrections import WIDENED
from tests.released.figures import flatten, moved
from tests.released.holding import answers, assert_answers, assert_none_moved
from tests.released.internals import Api, output, started, until_ready
from tests.released.questions import ENGINES, SLUMP
from tests.released.releases import RELEASES, each_release, is_listed, read
from tests.released.schemas import openapi_breaks

each_engine = pytest.mark.parametrize("engine", ENGINES)


@each_release
@each_engine
def test_an_export(release, engine):
    model = cc.import_model(read(release, f"export_{engine}"))
    for question in ("fit", "forecast", "losses"):
        assert_answers(release, f"short_{engine} {question}", model)
    assert model.update({"macro": SLUMP[:1]}).last_period == "2010-03"


@each_release
@each_engine
def test_a_panel(release, engine):
    panel = cc.Panel.from_bytes((release / "short.panel").read_bytes())
    model = cc.fit(panel, answers(release)["models"][f"short_{engine}"]["spec"])
    assert_answers(release, f"short_{engine} fit", model)


@each_release
@pytest.mark.parametrize(
    ("file", "question"), [("loans", "losses"), ("own_pds", "losses of own PDs")]
)
def test_a_portfolio(release, file, question):
    portfolio = cc.Portfolio.from_bytes((release / f"{file}.portfolio").read_bytes())
    assert_answers(release, f"score_driven {question}", arguments=[portfolio])


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def restored(request, tmp_path_factory):
    """A release, and a caller of today's service on that release's backup."""
    release, data = request.param, tmp_path_factory.mktemp("restored") / "data"
    output("restore", release / "backup.zip", "--data-dir", data)
    with (
        started("serve", "--port", 0, "--data-dir", data) as serve,
        Api(until_ready(serve)[0], read(release, "backup")["key"]) as api,
    ):
        yield release, api


@pytest.mark.own_servers
def test_a_backup(restored):
    release, api = restored
    stored = read(release, "backup")
    for path, then in stored["figures"].items():
        now = api.read(path)
        if "warnings" in now:  # A release promised its warnings, but no order and not their number.
            codes = [code for key, code in then.items() if re.search(r"/warnings/\d+/code$", key)]
            found = {warning["code"]: warning for warning in now["warnings"]}
            now["warnings"] = [found.get(code) for code in codes]
        assert_none_moved(release, moved(then, flatten(now, path)))
    with Client(api.url, api.key) as client:
        for engine in ENGINES:
            alias = engine.replace("_", "-")
            first = cc.import_model(json.loads(client.export(alias, revision=1)))
            assert_answers(release, f"short_{engine} forecast", first)
            client.update(alias, {"macro": SLUMP[1:2]})
            job = client.simulate(alias, stored["portfolio"], horizons=[1], paths=1000)
            assert set(job.wait(progress=False).rows["period"]) == {"2010-05"}


@pytest.mark.own_servers
def test_the_routes(restored):
    release, api = restored
    breaks = openapi_breaks(read(release, "openapi"), api.read("/openapi.json"))
    assert [each for each in breaks if not is_listed(WIDENED, release, each)] == []
