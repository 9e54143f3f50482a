"""JSON parsed in pieces is what one call of the parser gives, wherever the chunks end."""

import json

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from creditcycle.data.rows import RowsByColumn
from creditcycle_service.app.http import json_text
from creditcycle_service.errors import ApiError

TRICKY_TEXT = st.text('[]{}",:\\u0né ', max_size=8)
VALUES = st.recursive(
    st.none() | st.integers(-99, 99) | TRICKY_TEXT,
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(TRICKY_TEXT, inner, max_size=5),
    max_leaves=25,
)
seeded = settings(derandomize=True, max_examples=100, deadline=None)


@seeded
@given(VALUES, st.sampled_from([None, 3]), st.integers(1, 24), st.randoms())
def test_a_text_and_a_damaged_copy_parse_as_they_do_whole(value, indent, chunk_bytes, random):
    text = json.dumps(value, indent=indent, ensure_ascii=False).encode()
    assert json_text.parse(text, chunk_bytes=chunk_bytes) == value
    for put in (b"", b",", b"]", b"}", b'"', b":", b"["):
        at = random.randrange(len(text))
        damaged = text[:at] + put + text[at + random.randrange(2) :]
        try:
            whole = orjson.loads(damaged)
        except orjson.JSONDecodeError:
            with pytest.raises(ApiError):
                json_text.parse(damaged, chunk_bytes=chunk_bytes)
        else:
            if "\\x00" not in repr(whole):
                assert json_text.parse(damaged, chunk_bytes=chunk_bytes) == whole


CELLS = st.none() | st.booleans() | st.integers(-9, 9) | st.floats(-9, 9) | st.lists(st.none())
ROWS = st.fixed_dictionaries({"a": st.floats(-9, 9), "b": CELLS})


@seeded
@given(st.lists(ROWS, min_size=4), st.lists(VALUES, max_size=1), st.integers(0, 9))
def test_rows_that_are_kept_by_column_lose_nothing(alike, odd, place):
    rows, outline = [*alike[:place], *odd, *alike[place:]], json_text.Outline()
    text = json.dumps({"rows": rows, "others": alike}).encode()
    for start in range(0, len(text), 50):
        outline.add(text[start : start + 50])
    body = json_text.parse_outlined(text, outline, chunk_bytes=50, by_column="rows")
    assert isinstance(body["rows"], list if odd else RowsByColumn)
    # As text, since True, 1 and 1.0 are equal in Python.
    found = body["rows"] if odd else body["rows"].as_list()
    assert json.dumps(found, sort_keys=True) == json.dumps(rows, sort_keys=True)
    assert body["others"] == alike


@seeded
@given(st.lists(st.tuples(TRICKY_TEXT, st.booleans()), min_size=30, max_size=35))
def test_nesting_is_counted_outside_strings_only(levels):
    value = 1
    for text, as_list in levels:
        value = [text, value, text] if as_list else {text: value}
    body = json.dumps(value).encode()
    if len(levels) <= json_text.MOST_NESTING:
        assert json_text.parse(body) == value
    else:
        with pytest.raises(ApiError, match="nests"):
            json_text.parse(body)


@pytest.mark.parametrize("chunk_bytes", [1, 7, 1000])
def test_rows_are_counted_field_by_field(chunk_bytes):
    text = json.dumps({"a": [[1, 2, 3]] * 4, "b": [{"c": ",", "d": 1}] * 6, "e": [1] * 5}).encode()
    outline = json_text.Outline()
    for start in range(0, len(text), chunk_bytes):
        outline.add(text[start : start + chunk_bytes])
    assert (outline.longest_field, outline.nesting) == (6, 3)


@pytest.mark.parametrize("size", [1, 63, 64, 65, 1000])
@pytest.mark.parametrize("is_odd", [False, True])
def test_quotes_are_counted_across_words(size, is_odd):
    flags = np.random.default_rng(size).random(size) < 0.2
    expected = (np.cumsum(flags) + is_odd) % 2 == 1
    assert json_text._after_odd_number(flags, is_odd).tolist() == expected.tolist()


def test_no_call_of_the_parser_gets_more_than_a_chunk(monkeypatch):
    value = {"tables": {"defaults": [{"period": k, "cell": [k, "a"]} for k in range(500)]}}
    sizes, loads = [], orjson.loads
    monkeypatch.setattr(orjson, "loads", lambda text: sizes.append(len(text)) or loads(text))
    assert json_text.parse(json.dumps(value).encode(), chunk_bytes=300) == value
    assert max(sizes) <= 302
