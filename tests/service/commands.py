"""The `creditcycle` command, run as an operator would."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

from tests.service.harness import PATIENCE


def _options(variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("CREDITCYCLE_")}
    chosen = {"CREDITCYCLE_CONCURRENCY": "1", **variables}
    return {"env": inherited | chosen, "text": True, "cwd": "/", "stdout": subprocess.PIPE}


def _command(arguments):
    return [sys.executable, "-m", "creditcycle_service", *map(str, arguments)]


def run(*arguments, **variables):
    options = _options(variables)
    return subprocess.run(_command(arguments), stderr=subprocess.PIPE, timeout=PATIENCE, **options)


def output(*arguments, **variables):
    """What a command that must succeed prints."""
    done = run(*arguments, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def started(*arguments, **variables):
    with subprocess.Popen(_command(arguments), **_options(variables)) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
            process.wait(PATIENCE)


def until_ready(process):
    """The URL of a `serve` once it is ready, and the key that it showed, if any."""
    printed = ""
    while not (url := re.search(r"ready at (\S+)", printed)):
        line = process.stdout.readline()
        assert line, f"it stopped after printing {printed!r}"
        printed += line
    key = re.search(r"cc_\S+", printed)
    return url[1], key and key[0]
