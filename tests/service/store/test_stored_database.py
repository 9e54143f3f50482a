"""A database written by each released version must open after every later migration.

`python -m tests.service.test_stored_database` records this version's, from made-up data. Never
record a released version's again: what would make its test pass would break users' databases.
"""

import gzip
import json
from pathlib import Path

import pytest
from pydantic import SecretStr

from creditcycle_service import VERSION, supervisor
from creditcycle_service.store import backups, database
from tests.service.harness import Api, eventually, expect, scratch_database, temporary_service
from tests.service.receivers import shared_receiver
from tests.service.samples import furnish

FOLDER = Path(__file__).parent / "databases"
KEY = "the key of the stored test databases"
OF_THE_READER = ("code_version", "instruction_set")


def assert_holds(now, then, where):
    """Later answers may have more fields, and other processors round differently."""
    if isinstance(then, dict):
        for name in then.keys() - OF_THE_READER:
            assert_holds(now[name], then[name], f"{where} {name}")
    elif isinstance(then, list):
        for each_now, each_then in zip(now, then, strict=True):
            assert_holds(each_now, each_then, where)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-6, abs=1e-9), where
    elif not where.endswith("_at"):  # Times are written in the server's zone.
        assert now == then, where


@pytest.mark.parametrize("backup", sorted(FOLDER.glob("*.zip")), ids=lambda path: path.stem)
def test_a_stored_database_gives_the_answers_that_it_gave(service, service_log, backup):
    answers = json.loads(gzip.decompress(backup.with_suffix(".json.gz").read_bytes()))
    with (
        scratch_database(service.settings.database) as url,
        supervisor.listen("127.0.0.1", 0) as listener,
        service_log.open("ab") as log,
    ):
        engine = database.connect(url)
        backups.restore(engine, backup)
        engine.dispose()
        settings = service.settings.model_copy(update={"database_url": SecretStr(url)})
        process = supervisor.api_process(settings, listener, log)
        process.start()
        try:
            api = Api(f"http://127.0.0.1:{listener.getsockname()[1]}", KEY)
            eventually(lambda: supervisor.answers(api.url))
            for path, then in answers.items():
                assert_holds(api.read(path), then, path)
            row = {"period": "2021", "exposures": 900, "defaults": 20}
            body = {"tables": {"defaults": [row]}}
            expect(201, api.post("/v1/models/sample/observations", json=body))
        finally:
            process.stop()


def record():
    with temporary_service(api_key=KEY, webhook_hosts=(shared_receiver().host,)) as (service, api):
        owner = furnish(api)
        update = {"json": owner.bodies["add_observations"], "headers": {"Idempotency-Key": "a"}}
        expect(201, api.post("/v1/models/sample/observations", **update))
        spec = {"engine": "state_space", "factors": {"frailty": 1}}
        other = api.fit(owner.names["panels"], spec)["id"]
        stored = ["panels", "models", "portfolios", "jobs", "aliases", "alerts", "webhooks"]
        stored += ["loss-simulations", "impulse-responses", "backtests", "comparisons"]
        paths = [f"/v1/{kind}/{owner.names[kind]}" for kind in stored]
        paths += [
            owner.url("/v1/panels/{id}/tables/{table}"),
            owner.url("/v1/portfolios/{id}/rows"),
        ]
        paths += ["/v1/models/sample/factors", "/v1/models/sample/factors?revision=1"]
        paths += [f"/v1/models/{other}", "/v1/aliases/sample/history", "/v1/keys", "/v1/audit"]
        answers = json.dumps({path: api.read(path) for path in paths})
        FOLDER.mkdir(exist_ok=True)
        (FOLDER / f"{VERSION}.json.gz").write_bytes(gzip.compress(answers.encode()))
        backups.write(service.engine, FOLDER / f"{VERSION}.zip")


if __name__ == "__main__":
    record()
