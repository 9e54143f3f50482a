"""The parts of reading and writing JSON that visit every byte. Its source is in `json_kernel/`."""

import numpy as np

MOST_NESTING: int

class Outline:
    """What the brackets and commas of a text say, from its chunks in order."""

    size: int
    nesting: int
    longest_field: int
    """The most items in one field of the outermost object, such as the rows of a table."""
    memory: int
    """About how many bytes it takes once parsed."""

    def add(self, chunk: bytes, /) -> None: ...
    def cuts(self, depth: int, start: int, end: int, /) -> list[int]:
        """In `text[start:end]`, each chunk's first and last comma inside `depth` containers."""

def by_column(rows: bytes, most_fields: int, /) -> list[tuple[bytes, bytes]]:
    """Each column of rows like `{"a":1},{"a":2}`, as `{"a":[1,2]}`. All are valid JSON only if the
    rows are. There are none unless all rows have the same keys, written alike and in one order.

    A column with few distinct values has each once, and comes with a byte for each row's place."""

def by_row(fields: list[tuple[bytes, bytes, bool]], closing: bytes, kinds: np.ndarray, /) -> bytes:
    """A JSON array with a row for each of `kinds`. A field is the text that stands before its value
    in every row, a JSON array of the values, and whether that has one a kind instead of one a row.
    `closing` ends every row."""
