"""The public functions' keywords are their requests' fields, and their examples run."""

import doctest
import inspect
from collections.abc import Mapping
from importlib.metadata import version

import pandas as pd
import pytest

import creditcycle as cc
from creditcycle.api.keywords import REQUIRED, record_of
from tests.cases import case_model
from tests.example import example_names

FUNCTIONS = [f for name in cc.__all__ if inspect.isfunction(f := getattr(cc, name))]
QUESTIONS = [f for f in FUNCTIONS if "request" in inspect.signature(f).parameters]


@pytest.fixture
def model():
    return example_names()["model"]


def keywords_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each for each in parameters if each.kind is each.KEYWORD_ONLY}


@pytest.mark.parametrize("function", QUESTIONS)
def test_the_keywords_and_defaults_are_the_records(function):
    defaults = {name: each.default for name, each in keywords_of(function).items()}
    defaults.pop("progress", None)
    if isinstance(specs := defaults.get("specs"), Mapping):  # as a user writes them
        defaults["specs"] = {name: cc.Spec.of(spec) for name, spec in specs.items()}
    assert defaults == {
        name: REQUIRED if field.is_required() else field.get_default(call_default_factory=True)
        for name, field in record_of(function).model_fields.items()
    }


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_keyword_is_typed_and_documented(function):
    for name, parameter in keywords_of(function).items():
        assert parameter.annotation is not parameter.empty
        assert f"\n    {name}: " in inspect.getdoc(function), f"{name} has no docstring"


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_example_runs(function):
    name = function.__name__
    test = doctest.DocTestParser().get_doctest(
        function.__doc__, dict(example_names()), name, None, 0
    )
    assert any(f"cc.{name}(" in each.source for each in test.examples)
    assert not doctest.DocTestRunner().run(test).failed


def test_only_the_keywords_that_are_given_override_the_request(model):
    request = {"paths": 200, "level": 0.5}
    assert cc.forecast(model, request).details["level"] == 0.5
    details = cc.forecast(model, request, level=0.9).details  # the default, but given
    assert (details["paths"], details["level"]) == (200, 0.9)


def test_progress_reaches_the_work(model):
    shares = []
    cc.impulse_responses(model, horizon=2, paths=100, progress=shares.append)
    assert shares


@pytest.mark.parametrize(
    ("ask", "column", "meant"),
    [
        (lambda m: cc.forecast(m, horizon=12), "horizon", "horizons"),
        (lambda m: cc.forecast(m, {"Seed": 1}), "Seed", "seed"),
        (lambda m: cc.forecast(m, start={"perod": "2022-01"}), "start.perod", "period"),
        (lambda m: cc.fit(m.panel, {"factor": {}}), "factor", "factors"),
        (lambda m: cc.fit(m.panel, {"sample": {"form": "2022-01"}}), "sample.form", "from"),
        (lambda m: cc.read_panel({}, {"macro": {"serie": {}}}), "macro.serie", "series"),
        (
            lambda m: cc.compare(m.panel, specs={"sample": {"engin": "score_driven"}}),
            "specs.sample.engin",
            "engine",
        ),
        (
            lambda m: cc.expected_credit_loss(m, scenarios=[{"wieght": 1}]),
            "scenarios.0.wieght",
            "weight",
        ),
    ],
)
def test_a_misspelt_option_suggests_the_right_one(model, ask, column, meant):
    with pytest.raises(cc.InputError) as raised:
        ask(model)
    causes = {problem.column: problem.cause for problem in raised.value.problems}
    assert causes[column].endswith(f"Did you mean {meant!r}?")
    assert causes[column] in str(raised.value)


@pytest.mark.parametrize("options", [{}, {"paths": 200}])
@pytest.mark.parametrize("shape", [list, pd.DataFrame])
def test_loans_in_the_place_of_the_request_are_refused(model, shape, options):
    loans = shape([{"rating": "B", "ead": 1, "maturity": 2}])
    with pytest.raises(cc.InputError, match="by keyword: `exposures="):
        cc.expected_credit_loss(model, loans, **options)


def test_an_option_like_no_other_lists_them_all(model):
    with pytest.raises(cc.InputError, match=r"colour: .* The fields are where, estimate"):
        cc.signal_sources(model, colour="red")


def test_the_version_is_the_distributions():
    assert cc.__version__ == version("creditcycle")


def test_a_list_with_one_bad_item_is_not_also_called_too_short():
    with pytest.raises(cc.InputError, match=r"less than or equal to 600$"):
        cc.forecast(case_model("migration", "spec_fixed"), horizons=[601])
