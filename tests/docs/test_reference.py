"""The manual lists the whole public surface."""

import re

from typer.main import get_command

import creditcycle
import creditcycle_client
from creditcycle_service.cli import app
from creditcycle_service.settings import Settings
from tests.docs.pages import ROOT, blocks_of


def text_of(page):
    return (ROOT / "docs/reference" / page).read_text()


def names_in(page):
    return set(re.findall(r"`([\w-]+)", text_of(page)))


def test_the_librarys_page_has_its_public_names_and_no_others():
    table = text_of("library.md").partition("## The public names")[2]
    first_column = "".join(re.findall(r"^\|([^|]*)", table, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_column)) == set(creditcycle.__all__)


def test_the_notebook_example_has_ten_lines():
    assert len(blocks_of("docs/reference/library.md")[0].text.splitlines()) <= 10


def test_every_method_of_the_client_is_documented():
    methods = {name for name in dir(creditcycle_client.Client) if not name.startswith("_")}
    assert (methods | set(creditcycle_client.__all__)) - names_in("client.md") == set()


def test_every_command_is_documented():
    assert set(get_command(app).commands) - names_in("command-line.md") == set()


def test_every_setting_is_documented():
    assert {name.upper() for name in Settings.model_fields} - names_in("settings.md") == set()


def test_the_routes_page_has_every_route_and_no_other(api):
    paths = api.get("/openapi.json").json()["paths"]
    served = {
        (method.upper(), path.removeprefix("/v1"))
        for path, methods in paths.items()
        for method in methods
        if path.startswith("/v1/")
    }
    found = re.findall(r"(`GET`, )?`(GET|POST|PUT|DELETE) (/(?!v1/)[^`]+)`", text_of("routes.md"))
    listed = {(method, path) for _, method, path in found}
    assert listed | {("GET", path) for also_get, _, path in found if also_get} == served
