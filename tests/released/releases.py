"""The releases on record, and their files."""

import gzip
import json
import re
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
RELEASES = sorted(path for path in FOLDER.iterdir() if path.is_dir() and path.name[0] not in "._")

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def read(release, name):
    return json.loads(gzip.decompress((release / f"{name}.json.gz").read_bytes()))


def write(release, name, document):
    (release / f"{name}.json.gz").write_bytes(gzip.compress(json.dumps(document).encode(), mtime=0))


def is_listed(table, release, name):
    """Whether a table of `corrections` excuses this name."""
    return any(
        re.fullmatch(re.escape(pattern).replace(r"\*", ".*"), name)
        for listed, pattern, _ in table
        if listed == release.name
    )
