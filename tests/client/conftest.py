import pytest

from creditcycle_client import Client


@pytest.fixture
def client(team):
    """Of an empty workspace."""
    with Client(team.url, team.key) as client:
        yield client
