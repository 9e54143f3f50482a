"""The `creditcycle` command.

Commands import what they need when they run, so that `--help` and the client's commands are quick.
"""

import sys

import typer

from creditcycle_service.cli import (
    admin,
    changes,
    demo,
    jobs,
    keys,
    models,
    monitoring,
    quarter_end,
    risk,
    validation,
)
from creditcycle_service.errors import ApiError, SetupError

app = typer.Typer(
    help="Dynamic factor models of the credit cycle, as a service. `demo` shows it at work.",
    epilog="Commands that call the service take its address from CREDITCYCLE_URL "
    "(by default http://127.0.0.1:8000) and their key from CREDITCYCLE_API_KEY.",
    no_args_is_help=True,
    add_completion=False,
    # Its tracebacks can show local variables, and so secrets.
    pretty_exceptions_enable=False,
)
for group in (demo, admin, models, risk, changes, quarter_end, validation, monitoring, jobs):
    app.add_typer(group.commands)
app.add_typer(keys.commands, name="keys", rich_help_panel=admin.PANEL)


def main() -> None:
    try:
        app(prog_name="creditcycle")
    except (SetupError, ApiError) as error:
        sys.exit(f"Error: {error}")
