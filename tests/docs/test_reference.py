"""The manual lists the whole public surface."""

import re

from typer.main import get_command

import creditcycle
import creditcycle_client
from creditcycle_service.cli import app
from tests.docs.pages import ROOT, blocks_of


def names_in(*pages):
    text = "".join((ROOT / page).read_text() for page in pages)
    return set(re.findall(r"(?:`?creditcycle |`)([\w-]+)", text))


def test_the_librarys_page_has_its_public_names_and_no_others():
    table = (ROOT / "docs/reference/library.md").read_text().partition("## The public names")[2]
    first_column = "".join(re.findall(r"^\|([^|]*)", table, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_column)) == set(creditcycle.__all__)


def test_the_notebook_example_has_ten_lines():
    assert len(blocks_of("docs/reference/library.md")[0].text.splitlines()) <= 10


def test_every_method_and_command_is_documented():
    methods = {name for name in dir(creditcycle_client.Client) if not name.startswith("_")}
    assert methods | set(creditcycle_client.__all__) <= names_in("docs/reference/client.md")
    assert set(get_command(app).commands) <= names_in(
        "docs/reference/client.md", "docs/guides/deploy.md"
    )
