"""The report is whole, needs nothing else, and shows users' text as text."""

from html.parser import HTMLParser

import pytest

from creditcycle import InputError, backtest, diagnostics, fit, report
from tests.cases import case_model
from tests.validation.simulated import annual, cycle

NASTY = "<script>alert(1)</script>"
SPEC = {"engine": "state_space", "factors": {"frailty": [NASTY + "f"]}, "estimation": {"starts": 1}}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def model():
    tables = cycle()
    tables["defaults"] = tables["defaults"].replace({"x": NASTY})
    return fit(annual(tables, ratings=["BB", "B"]), SPEC)


def tried(panel, **specs):
    return backtest(panel, specs=specs, origins={"from": "2016"}, horizon=1, paths=200)


def test_it_has_every_part_and_users_text_stays_text(model):
    result = tried(model.panel, **{NASTY + "s": SPEC})
    html = report(model, backtest=result, title=NASTY + "t", references={NASTY: NASTY})
    page = Page(html)
    assert not {"script", "link", "img", "iframe"} & set(page.tags) and "url(" not in html
    assert all(value.startswith("#") for name, value in page.attributes if name in ("href", "src"))
    assert not any("nan" in value for name, value in page.attributes if name == "d")
    for text in (
        NASTY + "t",
        f"This model's spec is {NASTY}s",
        model.panel.digest,
        *model.parameters["name"],
        *(warning.message for warning in model.warnings),
        f"{1e4 * result.rows['mae'][0]:.1f}",
        "Jeffreys",
    ):
        assert text in page.text
    assert page.tags.count("svg") > 12


def test_a_backtest_of_something_else_is_marked(model):
    other = tried(annual({"defaults": cycle(1)["defaults"]}), static={"factors": {}})
    text = Page(report(model, backtest=other)).text
    assert "no evidence on this model" in text and "other data" in text
    with pytest.raises(InputError, match="result of a backtest"):
        report(model, backtest=diagnostics(model))


def test_the_migration_papers_model_fits_in_a_small_page():
    html = report(case_model("migration", "spec_fixed"))
    assert len(html) < 400_000
    assert "all upgrades" in html and "From BB" in html and "None is included" in html


def test_a_model_without_credit_data_has_a_report():
    model = fit(annual({"macro": cycle()["macro"]}), {"factors": {}, "blocks": ["macro"]})
    assert "Correlograms" in report(model)
