"""How much the readers take. Each limit is checked before the memory behind it is spent."""

from creditcycle.errors import LimitError

MIB = 2**20

FILES = 2_000
FILE_BYTES = 1024 * MIB
"""Of one file, after decompression."""
JSON_BYTES = 256 * MIB
EXPANSION = 250
"""How many times its size a compressed file may grow, once past `FREE_EXPANSION_BYTES`."""
FREE_EXPANSION_BYTES = 32 * MIB
LINE_BYTES = 1 * MIB
ROWS = 10_000_000
COLUMNS = 20_000
VALUES = 100_000_000
"""Rows times columns, over all the files of one request."""
DOCUMENT_VALUES = 12_000_000
"""Of one JSON document or sheet of a workbook, whose values each become a Python object."""
WORKBOOK_VALUES = 36_000_000
NAME_LENGTH = 500

FIRST_YEAR, LAST_YEAR = 1800, 2199
PERIODS = 3_600
SERIES = 5_000
RATINGS = 50
ATTRIBUTES = 50
CELLS = 200_000
"""Distinct combinations of a table's text attributes."""
COUNT = 10**9
MAGNITUDE = 1e30


def within(amount: int, limit: int, what: str) -> None:
    """Refuse `amount` of `what` if it is past the limit."""
    if amount > limit:
        raise LimitError(f"There are more than {limit:,} {what}, which is the limit.")


def check_size(rows: int, columns: int) -> None:
    within(rows, ROWS, "rows")
    within(columns, COLUMNS, "columns")
    within(rows * columns, VALUES, "values")


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > min(FILE_BYTES, max(FREE_EXPANSION_BYTES, EXPANSION * packed_bytes)):
        raise LimitError(
            f"It unpacks to more than the limit, which is {EXPANSION} times its size and at most "
            f"{FILE_BYTES:,} bytes."
        )
