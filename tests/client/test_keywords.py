"""The client's methods show every option of their routes."""

import inspect

import pytest

import creditcycle as cc
from creditcycle.api.keywords import record_of
from creditcycle_client import Client, RefusedError

FUNCTIONS = {"score": cc.scores, "simulate": cc.simulate_losses} | {
    name: getattr(cc, name)
    for name in dir(Client)
    if "request" in getattr(getattr(cc, name, None), "__annotations__", ())
}
BESIDE_THE_REQUEST = {"self", "model", "panel", "portfolio", "more"}
ONLY_IN_THE_SERVICE = {"name", "revision", "from_revision"}


@pytest.mark.parametrize("method", FUNCTIONS)
def test_the_keywords_are_the_requests_fields(method):
    names = set(inspect.signature(getattr(Client, method)).parameters)
    fields = set(record_of(FUNCTIONS[method]).model_fields)
    assert names - BESIDE_THE_REQUEST - ONLY_IN_THE_SERVICE == fields


def test_no_area_hides_a_method_of_another():
    names = [name for area in Client.__bases__ for name in vars(area) if not name.startswith("__")]
    assert len(names) == len(set(names))


def test_the_service_suggests_the_right_keyword(client):
    with pytest.raises(RefusedError, match="Did you mean 'grid'"):
        client.compare("panel_0", gird={})
