"""The commands in docker-compose.yml, run as separate processes that share Postgres and Redis."""

import json
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from creditcycle_service import supervisor
from tests.service.commands import output, run, started
from tests.service.harness import PATIENCE, Api, eventually, scratch_database

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
KEY = "a key chosen by the operator"


@pytest.mark.own_servers
def test_the_compose_commands_make_a_working_service(service):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def here(command):
        return [{"0.0.0.0": "127.0.0.1", "8000": port}.get(word, word) for word in command]

    def health_check(name):
        assert SERVICES[name]["healthcheck"]["test"][:2] == ["CMD", "creditcycle"]
        return run(*here(SERVICES[name]["healthcheck"]["test"][2:]), **servers).returncode

    with ExitStack() as stack:
        servers = {
            "CREDITCYCLE_DATABASE_URL": stack.enter_context(
                scratch_database(service.settings.database)
            ),
            "CREDITCYCLE_BROKER_URL": service.settings.broker,
        }
        assert all(set(servers) < set(SERVICES[n]["environment"]) for n in ("api", "worker"))
        assert {SERVICES[n]["env_file"][0]["path"] for n in ("migrate", "api", "worker")} == {
            ".env"
        }
        assert KEY not in output(
            *SERVICES["migrate"]["command"], CREDITCYCLE_API_KEY=KEY, **servers
        )
        assert health_check("worker") == 1
        api_process, worker = (
            stack.enter_context(started(*here(SERVICES[name]["command"]), **servers))
            for name in ("api", "worker")
        )
        api = Api(f"http://127.0.0.1:{port}", KEY)
        eventually(lambda: supervisor.answers(api.url) and api.get("/readyz").is_success)
        assert (health_check("api"), health_check("worker")) == (0, 0)
        assert api.small_model()

        for process in (api_process, worker):
            process.terminate()
        assert (api_process.wait(PATIENCE), worker.wait(PATIENCE)) == (0, 0)


def test_the_image_runs_a_command_of_ours_and_not_as_root():
    last_stage = (ROOT / "Dockerfile").read_text().split("\nFROM ")[-1]
    assert re.search(r"^USER [1-9]", last_stage, re.MULTILINE)
    command = json.loads(re.search(r"^CMD (.*)", last_stage, re.MULTILINE)[1])
    assert "--data-dir" in output(*command, "--help")


def test_the_top_folders_are_installed_only_inside_the_service(tmp_path):
    script = """
from importlib.util import find_spec
for name in ("app", "worker", "migrations"):
    assert find_spec(f"creditcycle_service.{name}") and not find_spec(name), name
"""
    subprocess.run([sys.executable, "-E", "-c", script], cwd=tmp_path, check=True)
