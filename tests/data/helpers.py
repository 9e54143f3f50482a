"""Short ways to write a file, read it and look at the outcome."""

import pytest

from creditcycle import Upload, read_panel
from creditcycle.errors import InputError

SCALE = ["IG", "BB", "B", "CCC"]


def file(text, name="file.csv", encoding="utf-8"):
    """An upload of lines that are separated by ` / `."""
    return Upload(name, (text.replace(" / ", "\n") + "\n").encode(encoding))


def read(table, text, /, **options):
    return read_panel({table: file(text)}, options)


def rows(panel, table):
    """As tuples, with None for a missing value."""
    found = panel.table(table)
    return list(found.astype(object).where(found.notna(), None).itertuples(False, None))


def series(panel, name):
    return panel.table("macro").set_index("period")[name].dropna().to_dict()


def notices(panel):
    """The messages of each code, joined."""
    codes = {notice.code for notice in panel.warnings}
    return {code: " ".join(n.message for n in panel.warnings if n.code == code) for code in codes}


def refusal(work, *arguments, **options):
    with pytest.raises(InputError) as caught:
        work(*arguments, **options)
    return caught.value
