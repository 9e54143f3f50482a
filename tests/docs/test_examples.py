"""The manual's examples run, and print what it says that they print."""

import re

import pytest

from tests.docs.pages import ROOT, agrees, has_setup, needs_service, run_page
from tests.service.harness import new_caller

PAGES = ["README.md", *sorted(str(page.relative_to(ROOT)) for page in ROOT.glob("docs/**/*.md"))]


@pytest.fixture(scope="module")
def guides_team(service):
    with new_caller(service) as caller:
        yield caller


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_work(page, request):
    if elsewhere := re.match(r"<!-- run by (\S+) -->", (ROOT / page).read_text()):
        assert page in (ROOT / elsewhere[1]).read_text()
    elif needs_service(page):
        run_page(page, request.getfixturevalue("guides_team" if has_setup(page) else "team"))
    else:
        run_page(page)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    def exists(link):
        file, _, anchor = link.partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        return target.exists() and (not anchor or anchor in anchors_of(target))

    prose = re.sub(r"```.*?```|`[^`]*`", "", (ROOT / page).read_text(), flags=re.DOTALL)
    assert [link for link in re.findall(r"\]\((?!https?:)([^)]+)", prose) if not exists(link)] == []


def anchors_of(file):
    headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("pd  0.0123\nloss 1,200", "pd 0.0123\n\nloss   1,200", True),
        ("Log-likelihood -49555.595", "Log-likelihood -45500.000", False),
        ("Log-likelihood -49555.595", "Log-likelihood -49555.594", False),
        ("1,830 rows", "1,831 rows", False),
        ("pd 0.0123", "pd -0.0123", False),
        ("until 2010-Q1", "until 2011-Q1", False),
        ("until 2010", "until 2011", False),
        ("a\n...\nd", "a\nb\nc\nd", True),
        ("a\nd", "a\nb\nd", False),
        ("a", "a\nb", False),
        ("Warning: 52 LGDs ...", "Warning: 52 LGDs were moved.", True),
        (f"model_{'a' * 20}", f"model_{'1' * 20}", True),
    ],
)
def test_outputs_are_compared(shown, printed, expected):
    assert agrees(shown, printed) is expected


@pytest.mark.parametrize(
    ("row", "headers", "expected"),
    [
        ("2010-Q1 600 1,210 0.004", ["mean", "se"], True),
        ("2010-Q1 600 1,250 0.003", ["mean", "se"], False),
        ("2010-Q1 600 1,200 0.005", ["mean", "se"], False),
        ("2010-Q1 601 1,200 0.003", ["mean", "se"], False),
        ("2010-Q1 600 1,200 0.004", ["mean"], False),
        ("2010-Q1 601 1,210 0.004", [], True),
        ("2011-Q1 600 1,200 0.003", [], False),
    ],
)
def test_only_the_marked_columns_may_differ(row, headers, expected):
    header = "period   firms   mean     se"
    shown = f"{header}\n2010-Q1    600  1,200  0.003"
    assert agrees(shown, f"{header}\n{row}", headers) is expected
