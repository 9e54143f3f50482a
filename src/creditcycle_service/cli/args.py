"""The arguments and options that the client's commands share, and how their text is read."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from creditcycle_service.cli.output import Format

Model = Annotated[str, typer.Argument(help="A model's id, or an alias.", show_default=False)]
Panel = Annotated[str, typer.Argument(help="A panel's id.", show_default=False)]
Output = Annotated[Format, typer.Option("--format", "-f", help="id prints the id alone.")]
Revision = Annotated[int | None, typer.Option(help="Of the model.", show_default="the latest")]
Name = Annotated[str | None, typer.Option(help="A label for people.")]
Paths = Annotated[int | None, typer.Option(help="How many futures to simulate.")]
Seed = Annotated[int | None, typer.Option(help="The same seed repeats the draws.")]
Parameters = Annotated[
    str | None,
    typer.Option(help="uncertain draws them; estimated holds them.", show_default="the model's"),
]
Wait = Annotated[bool, typer.Option(help="Wait for the result, or print the job and return.")]
Timeout = Annotated[float | None, typer.Option(min=0, help="Stop waiting after so many seconds.")]
Target = Annotated[Path, typer.Argument(dir_okay=False, help="Where to write, or - to print.")]
More = Annotated[
    str | None,
    typer.Option("--options", metavar="JSON", help="More fields: a JSON file, or JSON itself."),
]


def json_in(given: str | None, what: str) -> dict[str, Any]:
    """The object in a file, on standard input for `-`, or written out in the argument itself."""
    if given is None:
        return {}
    try:
        if given.lstrip().startswith("{"):
            value = json.loads(given)
        else:
            value = json.loads(sys.stdin.read() if given == "-" else Path(given).read_bytes())
    except OSError as error:
        raise typer.BadParameter(f"{given}: {error.strerror}", param_hint=what) from None
    except ValueError as error:
        raise typer.BadParameter(f"it is not JSON: {error}", param_hint=what) from None
    if not isinstance(value, dict):
        raise typer.BadParameter("it must be a JSON object, in braces", param_hint=what)
    return value


def fields(more: str | None, **options: Any) -> dict[str, Any]:
    """A request: the fields of `--options`, and over them the options that were given."""
    given = {name: value for name, value in options.items() if value is not None}
    return json_in(more, "--options") | given


def pairs(given: list[str] | None, form: str) -> dict[str, list[str]]:
    """Arguments like `macro=a.csv macro=b.csv`, by what stands before the sign."""
    found: dict[str, list[str]] = {}
    for each in given or ():
        name, sign, value = each.partition("=")
        if not (name and sign):
            raise typer.BadParameter(f"write {each!r} as {form}")
        found.setdefault(name, []).append(value)
    return found


def numbers(given: str | None, kind: Callable[[str], float] = int) -> list[float] | None:
    """An option like `1,12,36`."""
    try:
        return None if given is None else [kind(each) for each in given.split(",")]
    except ValueError:
        raise typer.BadParameter(f"{given!r} is not a list of numbers, with commas") from None
