import pandas as pd
import pytest
from typer.testing import CliRunner

from creditcycle_client import Client
from creditcycle_service.cli import app
from tests.service.harness import small_rows


@pytest.fixture
def client(team):
    """Of an empty workspace."""
    with Client(team.url, team.key) as client:
        yield client


@pytest.fixture
def run(team, tmp_path, monkeypatch):
    """Runs a command that must end with `code`, in a folder that has defaults.csv."""
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(small_rows()).to_csv("defaults.csv", index=False)

    def run(*arguments, code=0, input=None, **env):
        env = {"CREDITCYCLE_URL": team.url, "CREDITCYCLE_API_KEY": team.key} | env
        done = CliRunner().invoke(app, list(map(str, arguments)), input, env, False)
        assert done.exit_code == code, done.output
        return done

    return run
