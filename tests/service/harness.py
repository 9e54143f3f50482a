"""A real service for tests, and a client with the steps that most tests begin with."""

import json
import os
import secrets
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
from pydantic import SecretStr
from sqlalchemy import make_url, text
from sqlalchemy.orm import Session

from creditcycle_service.broker import key_prefix, redis_client
from creditcycle_service.settings import Settings
from creditcycle_service.store import database, keys
from creditcycle_service.store.audit import Actor
from creditcycle_service.supervisor import running
from tests.cases import case_files, case_json
from tests.service.receivers import shared_receiver

PATIENCE = 120
"""Seconds. No test waits this long unless it fails, however loaded the machine."""

SMALL_SPEC = {
    "engine": "score_driven",
    "factors": {"frailty": 1},
    "fixed": {
        "defaults[intercept]": -3.0,
        "defaults[frailty1]": 1.0,
        "A[frailty1]": 0.1,
        "B[frailty1]": 0.8,
    },
}


def small_rows(first=2000, last=2019):
    """Made-up annual defaults of one cell."""
    return [
        {"period": str(year), "exposures": 1000, "defaults": 30 + 7 * (year % 5) + 3 * (year % 3)}
        for year in range(first, last + 1)
    ]


class Api(httpx.Client):
    """A caller with one key."""

    def __init__(self, url, key, workspace="default"):
        super().__init__(
            base_url=url,
            headers={"Authorization": f"Bearer {key}"},
            timeout=PATIENCE + 30,
            trust_env=False,
            verify=False,  # Plain HTTP on loopback, and loading the certificates takes 20 ms.
        )
        self.url, self.key, self.workspace = url, key, workspace

    def read(self, path, **params):
        """The JSON of a GET that must succeed."""
        return expect(200, self.get(path, params=params or None))

    def upload(self, files, options=None, path="/v1/panels"):
        """Post `{table: path}` as a multipart form, and return the response."""
        parts = [(table, (file.name, file.read_bytes())) for table, file in files.items()]
        return self.post(path, files=parts, data={"options": json.dumps(options or {})})

    def upload_case(self, case):
        """The id of a new panel of one of the cases."""
        return expect(201, self.upload(case_files(case), case_json(case, "options")))["id"]

    def wait(self, accepted):
        """The job of a 202 response, once it has ended."""
        return self.read(f"/v1/jobs/{expect(202, accepted)['id']}", wait=PATIENCE)

    def result(self, accepted):
        """The result of the job of a 202 response, which must succeed."""
        job = self.wait(accepted)
        assert job["status"] == "succeeded", job
        return self.read(job["result_url"])

    def fit(self, panel, spec):
        """The fitted model's JSON."""
        return self.result(self.post("/v1/models", json={"panel": panel, "spec": spec}))

    def fit_case(self, case, spec="spec_fixed"):
        """The id of a new model of a case. `spec` names one of the case's specs."""
        return self.fit(self.upload_case(case), case_json(case, spec))["id"]

    def small_panel(self):
        body = {"frequency": "annual", "tables": {"defaults": small_rows()}}
        return expect(201, self.post("/v1/panels", json=body))["id"]

    def small_model(self):
        """The id of a new model that costs next to nothing."""
        return self.fit(self.small_panel(), SMALL_SPEC)["id"]


def expect(status, response):
    """The JSON of a response that must have this status."""
    assert response.status_code == status, f"{response.status_code}: {response.text[:2000]}"
    if status >= 400:
        assert response.headers["content-type"] == "application/problem+json"
    return response.json() if response.content else None


def new_caller(service, scope="admin", workspace=None):
    """A caller with a new key, by default in a new and empty workspace."""
    actor = Actor(workspace or f"test-{secrets.token_hex(4)}", "tests")
    with Session(service.engine) as db, db.begin():
        _, secret = keys.create(db, actor, "tests", keys.Scope(scope))
    return Api(service.url, secret, actor.workspace)


def eventually(look, seconds=PATIENCE):
    """The first true value of `look()`."""
    deadline = time.monotonic() + seconds
    while not (seen := look()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.03)
    return seen


def settings_with(**chosen):
    """Settings that take nothing from the environment, which may name a real installation."""
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    return Settings(**defaults | chosen)


@contextmanager
def temporary_service(**chosen):
    """A ready service on embedded servers of its own, and its first admin."""
    settings = settings_with(log_level="error", **chosen)
    with (
        tempfile.TemporaryDirectory() as folder,
        running(settings, port=0, data_dir=Path(folder)) as service,
    ):
        service.wait_until_ready()
        yield service, Api(service.url, service.made_key or chosen["api_key"])


@contextmanager
def scratch_database(url):
    """The URL of a new database on the same server, which is dropped afterwards."""
    name = f"creditcycle_test_{secrets.token_hex(6)}"
    engine = database.connect(url).execution_options(isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.execute(text(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING 'UTF8'"))
    try:
        yield make_url(url).set(database=name).render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.execute(text(f"DROP DATABASE {name} WITH (FORCE)"))
        engine.engine.dispose()


@contextmanager
def settings_for_tests():
    """For the embedded servers, or for a scratch database on servers that the environment names."""
    url = os.environ.get("CREDITCYCLE_TEST_DATABASE_URL")
    broker = os.environ.get("CREDITCYCLE_TEST_BROKER_URL")
    settings = settings_with(
        requests_per_second=100_000,
        failed_sign_ins_per_second=1000,
        lease_seconds=60,
        # With its port, so that no generated URL can reach anything else on this machine.
        webhook_hosts=(shared_receiver().host,),
    )
    if not (url or broker):
        yield settings
        return
    assert url and broker, "set both CREDITCYCLE_TEST_DATABASE_URL and CREDITCYCLE_TEST_BROKER_URL"
    with scratch_database(url) as scratch:
        urls = {"database_url": SecretStr(scratch), "broker_url": SecretStr(broker)}
        settings = settings.model_copy(update=urls)
        try:
            yield settings
        finally:
            # The prefix holds the scratch database's name, so these keys are ours alone.
            client = redis_client(settings)
            for key in client.scan_iter(f"{key_prefix(settings)}*"):
                client.delete(key)
