"""Exposures that the service kept by column score as the same list of rows does."""

import pytest

from creditcycle import InputError, scores
from creditcycle.data.rows import RowsByColumn, columns_of
from tests.risk.portfolio.books import migration_model

PLAIN = [{"id": k, "rating": "B", "ead": ead} for k, ead in enumerate([1.5, 2.5, 3, 4.5])]
TO_READ = [{"id": row["id"], "rating": "BB", "Exposure": f"{row['ead']} "} for row in PLAIN]


def answer(exposures):
    try:
        result = scores(migration_model(), exposures=exposures, paths=100)
    except InputError as error:
        return str(error), error.problems
    return result.rows.to_json(), result.warnings


@pytest.mark.parametrize("rows", [PLAIN, TO_READ, [*PLAIN, PLAIN[0] | {"id": 9, "ead": -1.0}]])
def test_the_answer_or_the_refusal_is_the_same(rows):
    by_column = RowsByColumn()
    for piece in (rows[:2], rows[2:]):
        assert by_column.extend(columns_of(piece))
    assert not by_column.extend(columns_of([{"ead": 1.0}]))
    assert answer(by_column) == answer(rows)
