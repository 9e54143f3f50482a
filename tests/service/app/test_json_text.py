"""JSON parsed in pieces is what one call of the parser gives, wherever the chunks end."""

import json
from itertools import product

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
DAMAGE = [bytes([byte]) for byte in b'[]{}",:\\ 1\xff']
pytestmark = pytest.mark.json_kernel
seeded = settings(derandomize=True, max_examples=100, deadline=None)


@seeded
@given(VALUES, st.sampled_from([None, 3]), st.integers(1, 24), st.randoms())
def test_a_text_and_a_damaged_copy_parse_as_they_do_whole(value, indent, chunk_bytes, random):
    text = json.dumps(value, indent=indent, ensure_ascii=False).encode()
    assert json_text.parse(text, chunk_bytes=chunk_bytes) == value
    for put in (b"", *DAMAGE):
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


CELLS = st.booleans() | st.floats(-9, 9) | st.integers(-(2**63), 2**64 - 1) | VALUES
ROWS = st.builds(lambda a, b: {"a": a, 'b"é': b}, st.floats(-9, 9), CELLS)


def parsed_by_column(text, chunk_bytes):
    outline = json_text.Outline()
    for start in range(0, len(text), chunk_bytes):
        outline.add(text[start : start + chunk_bytes])
    return json_text.parse_outlined(text, outline, chunk_bytes=chunk_bytes, table="rows")


def as_text(body):
    """True, 1 and 1.0 are equal in Python, but not here."""
    return json.dumps(body, default=RowsByColumn.as_list)


@seeded
@given(st.lists(ROWS, min_size=2), st.lists(VALUES, max_size=1), st.sampled_from([None, 1]))
def test_rows_that_are_kept_by_column_lose_nothing(alike, odd, indent):
    sent = {"rows": [*alike * 9, *odd, *alike], "others": alike}
    longest = max(len(json.dumps({"rows": [row]}, indent=indent)) for row in alike)
    body = parsed_by_column(json.dumps(sent, indent=indent).encode(), longest)
    assert isinstance(body["rows"], list if odd else RowsByColumn)
    assert as_text(body) == as_text(sent)


@pytest.mark.parametrize("distinct", [1, 32, 33, 300])
def test_columns_with_few_values_and_with_many_lose_nothing(distinct):
    rows = [{"name": f"n{k * 7 % distinct}", "value": k % distinct / 8} for k in range(1000)]
    body = parsed_by_column(json.dumps({"rows": rows}).encode(), 20_000)
    assert isinstance(body["rows"], RowsByColumn)
    assert body["rows"].as_list() == rows


def test_every_small_damage_to_rows_is_read_as_it_is_whole():
    row = rb'{"a": 1.5, "b":"x\\", "c": [{"d": null}]}'
    text = b'{"rows": [' + b", ".join([row] * 6) + b"]}"
    assert isinstance(parsed_by_column(text, 100)["rows"], RowsByColumn)
    for at, put, cut in product(range(len(text)), [b"", *DAMAGE, rb"\u0000"], (0, 1)):
        damaged = text[:at] + put + text[at + cut :]
        try:
            whole = as_text(orjson.loads(damaged))
        except orjson.JSONDecodeError:
            whole = None
        if whole is None or r"\u0000" in whole.replace("\\\\", ""):
            with pytest.raises(ApiError):
                parsed_by_column(damaged, 100)
        else:
            assert as_text(parsed_by_column(damaged, 100)) == whole


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ([b'{"a":1,"b":2,"a":3}'] * 20, RowsByColumn),
        ([b'{"a":1.5,"b":2}', b'{"b":3,"a":4}', b'{"a":0.5,"b":1}'] * 10, RowsByColumn),
        ([b'{"a":1}', rb'{"\u0061":2}'] * 10, RowsByColumn),
        ([b'{"a":1,"b":2}'] * 10 + [b'{"a":3}'] * 10, list),
        ([b"{}"] * 40, list),
        ([json.dumps(dict.fromkeys(range(201), 0)).encode()] * 5, list),
    ],
)
def test_rows_whose_keys_repeat_or_differ_lose_nothing(rows, kind):
    text = b'{"rows":[' + b",".join(rows) + b"]}"
    found = parsed_by_column(text, 4 * len(rows[0]))
    assert isinstance(found["rows"], kind)
    assert json.loads(as_text(found)) == json.loads(text)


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


def test_no_call_of_the_parser_gets_more_than_a_chunk(monkeypatch):
    value = {"tables": {"defaults": [{"period": k, "cell": [k, "a"]} for k in range(500)]}}
    sizes, loads = [], orjson.loads
    monkeypatch.setattr(orjson, "loads", lambda text: sizes.append(len(text)) or loads(text))
    assert json_text.parse(json.dumps(value).encode(), chunk_bytes=300) == value
    assert max(sizes) <= 302
