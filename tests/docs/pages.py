"""Running the examples of a page of the manual, as a reader would.

The words after a block's opening fence say what happens to it:

    python        runs, in one namespace with the page's other Python blocks
    sh            runs in bash, keeping the variables and functions of the blocks before it
    sh setup      the same, but once in a workspace: the pages that have one share a workspace,
                  so they must not change what it made, nor use its variables
    json          must parse; with `json spec`, it must be a valid spec
    text output   must be what the block before it printed
    all others    are only shown, such as `bash` and `python fragment`

A page runs in a temporary folder that holds `examples` and `tests/cases`, and the shared
`downloads` if it names them. The environment names a live service and a key to an empty workspace.

In an output, `...` stands for any text, or alone on a line for any lines, and ids may differ.
Every number must be printed digit for digit, unless the fence marks it as approximate:

    text output ~ mean std    the numbers that stand flush right under these column headers
    text output ~             every number of an output that has no headers

Mark only averages and quantiles over simulated paths, where a processor's rounding can change a
draw. Estimates, likelihoods and counts are exact. A marked number may be off by `TOLERANCE` of
itself, or by one in its last decimal place.
"""

import contextlib
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

from creditcycle import Spec
from tests.cases import SIMULATED, shared

ROOT = Path(__file__).parents[2]
TOLERANCE = 0.01

_FENCED = re.compile(r"^( *)```([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_OWN_FOLDERS = {"examples": ROOT / "examples", "tests/cases": SIMULATED}
_SHARED_FOLDERS = {"downloads": "data"}
_ID = re.compile(r"\b([a-z]+)_[0-9a-f]{20}\b")
# A period is never approximate: 2010-Q1 is not near 2011-Q1.
_PERIOD = r"(?:19|20)\d\d(?:-Q\d|-\d\d|(?![\d.,]))"
_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_APPROXIMATE = "\0"
_SHELL = ("sh", "sh setup")
_setups_done = set()


@dataclass(frozen=True)
class Block:
    kind: str
    text: str
    line: int


def blocks_of(page):
    text = (ROOT / page).read_text()
    return [
        Block(found[2].strip(), textwrap.dedent(found[3]), text.count("\n", 0, found.start()) + 1)
        for found in _FENCED.finditer(text)
    ]


def needs_service(page):
    return any(
        block.kind in _SHELL or (block.kind == "python" and "creditcycle_client" in block.text)
        for block in blocks_of(page)
    )


def has_setup(page):
    return any(block.kind == "sh setup" for block in blocks_of(page))


def run_page(page, caller=None):
    """Run a page, and return its Python namespace. `caller` is a fixture such as `team`."""
    blocks, namespace, printed = blocks_of(page), {"__name__": "__main__"}, ""
    with _readers_folder(blocks, caller) as variables:
        for block in blocks:
            place = f"{page}:{block.line}"
            if block.kind == "python":
                printed = _run_python(block, page, namespace)
            elif block.kind == "sh":
                printed = _run_shell(block, place, variables)
            elif block.kind == "sh setup" and (caller.key, block.text) not in _setups_done:
                _run_shell(block, place, variables)
                _setups_done.add((caller.key, block.text))
            elif block.kind == "json":
                json.loads(block.text)
            elif block.kind == "json spec":
                Spec.of(json.loads(block.text))
            elif block.kind.startswith("text output"):
                _, marked, columns = block.kind.partition("~")
                same = agrees(block.text, printed, columns.split() if marked else None)
                assert same, f"{place} differs from the output:\n{printed}"
    return namespace


def agrees(shown, printed, approximate=None):
    """Whether the output that a page shows is what was printed.

    `approximate` lists the headers of the columns that may differ a little; if empty, all may.
    """
    if approximate is not None:
        shown = _marked(shown, approximate)
    wanted, got = _lines(shown), _lines(printed)

    @cache
    def rest_agrees(i, j):
        if i == len(wanted):
            return j == len(got)
        if wanted[i] == "...":
            return any(rest_agrees(i + 1, k) for k in range(j, len(got) + 1))
        return j < len(got) and _line_agrees(wanted[i], got[j]) and rest_agrees(i + 1, j + 1)

    return rest_agrees(0, 0)


@contextlib.contextmanager
def _readers_folder(blocks, caller):
    """Yields the file in which the shell's variables are kept."""
    code = "".join(block.text for block in blocks if block.kind in ("python", *_SHELL))
    links = {name: shared(to) for name, to in _SHARED_FOLDERS.items() if f"{name}/" in code}
    environment = {
        name: value
        for name, value in os.environ.items()
        if "CREDITCYCLE_" not in name or name == "CREDITCYCLE_INSTRUCTION_SET"
    }
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment["no_proxy"] = "127.0.0.1"
    if caller:
        environment |= {"CREDITCYCLE_URL": caller.url, "CREDITCYCLE_API_KEY": caller.key}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, environment, clear=True),
    ):
        Path("tests").mkdir()
        for name, target in (_OWN_FOLDERS | links).items():
            Path(name).symlink_to(target)
        variables = Path(folder, ".variables")
        variables.touch()
        yield variables


def _run_python(block, page, namespace):
    # The blank lines make a traceback point at the page's own line.
    code = compile("\n" * block.line + block.text, str(ROOT / page), "exec")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, namespace)
    return printed.getvalue()


def _run_shell(block, place, variables):
    script = f'source "$0"; set -ae -o pipefail\n{block.text}\n{{ export -p; declare -f; }} > "$0"'
    done = subprocess.run(
        ["bash", "-c", script, variables],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, f"{place} ended with {done.returncode}:\n{done.stdout}"
    return done.stdout


def _lines(text):
    """Without ids, blank lines, a table's rules, and the spaces that align its columns."""
    lines = (" ".join(line.split()) for line in _ID.sub(r"\1_id", text).splitlines())
    return [line for line in lines if line.strip("─ ")]


def _marked(shown, headers):
    """With `_APPROXIMATE` before each number under one of the headers."""
    assert set(headers) <= set(shown.split()), f"The output lacks a header of {headers}."
    lines, edges = [], set()
    for line in _ID.sub(r"\1_id", shown).splitlines():
        edges = {word.end() for word in re.finditer(r"\S+", line) if word[0] in headers} or edges
        for found in reversed(list(re.finditer(rf"{_PERIOD}|({_NUMBER})", line))):
            if found[1] and (found.end() in edges or not headers):
                line = line[: found.start()] + _APPROXIMATE + line[found.start() :]
        lines.append(line)
    return "\n".join(lines)


def _line_agrees(wanted, got):
    numbers, pattern = [], ""
    for piece in re.split(rf"(\.\.\.|{_APPROXIMATE}{_NUMBER})", wanted):
        if piece.startswith(_APPROXIMATE):
            numbers.append(piece[1:])
            pattern += f"({_NUMBER})"
        else:
            pattern += ".*?" if piece == "..." else re.escape(piece)
    found = re.fullmatch(pattern, got)
    return bool(found) and all(map(_is_near, numbers, found.groups()))


def _is_near(shown, printed):
    a, b = (float(each.replace(",", "")) for each in (shown, printed))
    decimals = re.fullmatch(r".*\.(\d+)", shown)
    last_digit = 10.0 ** -len(decimals[1]) if decimals else 0
    return abs(a - b) <= max(TOLERANCE * abs(a), 1.001 * last_digit)
