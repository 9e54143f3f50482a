import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from creditcycle import InputError
from creditcycle.spec.terms import Part, parse, quote


@pytest.mark.parametrize(
    ("term", "parts"),
    [
        (" frailty1 : rating = BB+ ", [Part("frailty1"), Part("rating", "BB+")]),
        ("period=1999-10", [Part("period", "1999-10")]),
        ("Real GDP growth", [Part("Real GDP growth")]),
        ("`House prices (level)`:`a:b`=`c``d`", [Part("House prices (level)"), Part("a:b", "c`d")]),
        ("lag(lag(x, 1), 3)", [Part("x", lag=4)]),
        ("spline(lag(x,1), -1, 0.5, 1e1)", [Part("x", lag=1, knots=(-1, 0.5, 10))]),
        ("contagion(industry):industry", [Part("industry", contagion=True), Part("industry")]),
    ],
)
def test_terms_are_read(term, parts):
    assert list(parse(term)) == parts


@pytest.mark.parametrize(
    "term",
    [
        *("", "a:", ":a", "a=", "`a", "a)", "lag(x)", "lag(x, -1)", "lag(x, 1.5)", "lag(x, 999)"),
        *("lag(x, nan)", "lag(x, 1)=2", "spline(x, 2, 1)", "spline(x, 1)", "contagion(lag(x, 1))"),
        *("__import__('os')", "lag(" * 9 + "x", ":".join("abcdefghi")),
    ],
)
def test_anything_else_is_refused(term):
    with pytest.raises(InputError):
        parse(term)


@settings(derandomize=True, max_examples=200)
@given(st.text(min_size=1), st.text(min_size=1))
def test_any_name_can_be_written(column, level):
    assert parse(f"{quote(column)}={quote(level, level=True)}") == (Part(column, level),)
