"""One real service for the whole run, started by the first test that asks for it."""

from functools import cache

import pytest

from creditcycle import kernel
from creditcycle_service.supervisor import running
from tests.service.harness import new_caller, settings_for_tests


@pytest.fixture(params=kernel.available())
def instruction_set(request, monkeypatch):
    """Runs a test once on each instruction set that this machine has."""
    monkeypatch.setenv("CREDITCYCLE_INSTRUCTION_SET", request.param)
    return request.param


@pytest.fixture(scope="session")
def service_log(tmp_path_factory):
    """The file that the API and the worker log to."""
    return tmp_path_factory.mktemp("log") / "service.log"


@pytest.fixture(scope="session")
def service(tmp_path_factory, service_log):
    folder = tmp_path_factory.mktemp("data")
    with (
        service_log.open("ab") as log,
        settings_for_tests() as settings,
        running(settings, port=0, data_dir=folder, log_file=log) as started,
    ):
        started.wait_until_ready()
        yield started


@pytest.fixture(scope="session")
def api(service):
    """An admin of a workspace that the whole run shares."""
    with new_caller(service) as caller:
        yield caller


@pytest.fixture
def team(service):
    """An admin of a new, empty workspace."""
    with new_caller(service) as caller:
        yield caller


@pytest.fixture(scope="session")
def served_model(api):
    """`served_model("migration", "spec_fixed")` is the id of a model of `api`'s, fitted once.

    Other tests share it, so do not update or delete it.
    """
    return cache(api.fit_case)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A test of the service that fails shows the errors that the service logged."""
    report = yield
    log = getattr(item, "funcargs", {}).get("service_log")
    if report.failed and log and log.exists():
        errors = [line for line in log.read_text().splitlines() if '"level":"error"' in line]
        report.sections.append(("service errors", "\n".join(errors[-3:]).replace("\\n", "\n")))
    return report
