"""All that this folder takes from outside the public names. Only this file follows a move."""

from pathlib import Path

from typer.main import get_command

from creditcycle_service.cli import app
from tests.service.commands import output, started, until_ready
from tests.service.harness import Api

__all__ = ["CASES", "COMMAND", "DOCS", "Api", "output", "started", "until_ready"]

COMMAND = get_command(app)
CASES = Path(__file__).parents[1] / "cases"
DOCS = Path(__file__).parents[2] / "docs/reference"
