"""A provision run against a calculation written out loan by loan, and its stored forms."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from creditcycle import (
    InputError,
    ProvisionRun,
    expected_credit_loss,
    provision_run,
    read_portfolio,
)
from creditcycle.risk.provisions import workbook
from tests.risk import models
from tests.risk.provisions import books

STAGES = [1, 2, 1, 2, 2, 3, 3, 1]
VIEWS = [
    {"name": "own", "weight": 0.7},
    {"name": "=bad", "weight": 0.3, "scenario": models.scenario(spread=6.0, jobs=7.0)},
]


def varied(count):
    rng = np.random.default_rng(1)
    columns = {
        "id": [f"=1+{k}" for k in range(count)],
        "segment": rng.choice(["@one", "two"], count),
        "pd": np.where(rng.random(count) < 0.8, rng.uniform(0.01, 0.1, count), np.nan),
        "lgd": np.where(rng.random(count) < 0.5, 0.4, np.nan),
        "maturity": rng.uniform(0.1, 3, count),
        "stage": rng.integers(1, 4, count),
        "amortisation": rng.choice(["bullet", "linear", "annuity"], count),
    }
    return pd.DataFrame(columns).assign(sector="banks", age=2, ead=100, effective_rate=0.05)


def test_a_small_book_loan_by_loan():
    tape = books.tape()
    run = provision_run(models.static_migration(), tape, paths=100)
    assert run.loans["stage"].tolist() == STAGES
    assert run.loans["rule"].tolist() == [
        *("no_increase", "pd_increase", "no_increase", "past_due", "past_due"),
        *("past_due_default", "default", "not_tested"),
    ]
    expected = np.array(list(map(books.provision, tape.itertuples(), STAGES)))
    np.testing.assert_allclose(run.loans["ecl"], expected)
    fallen = run.loans.iloc[1]
    assert fallen["pd_lifetime"] == pytest.approx(1 - books.held("C", 20).sum())
    assert fallen["pd_lifetime_at_origination"] == pytest.approx(1 - books.held("A", 20).sum())

    rows = run.rows.fillna({"segment": ""}).set_index(["segment", "stage"])
    assert rows.loc[("homes", 2), ["loans", "ead"]].tolist() == [2, 800 + 150 + 900]
    assert rows.loc[("homes", 2), "ecl"] == pytest.approx(expected[3:5].sum())
    assert rows.loc[("", 3), "ecl"] == pytest.approx(expected[6])
    for table in (rows, *map(run.details.get, ("stages", "segments", "rules", "by_scenario"))):
        assert table["ecl"].sum() == pytest.approx(expected.sum())
    worked = run.workings.groupby("row")["loss"].sum()
    assert len(worked) == 4 and worked.tolist() == pytest.approx(expected[worked.index])

    cecl = provision_run(models.static_migration(), tape, paths=100, standard="cecl")
    lifetime = map(books.provision, tape.itertuples(), np.maximum(STAGES, 2))
    np.testing.assert_allclose(cecl.loans["ecl"], list(lifetime))


@pytest.mark.parametrize("kind", books.KINDS)
def test_it_agrees_with_expected_credit_loss(kind):
    model, tape = books.model_of(kind), varied(300)
    run = provision_run(model, tape, scenarios=VIEWS, paths=200)
    other = expected_credit_loss(model, exposures=tape, scenarios=VIEWS, paths=200)
    for name in ("ecl", "ecl_12_month", "ecl_lifetime"):
        np.testing.assert_allclose(run.loans[name], other.rows[name], rtol=1e-4)
    pairs = zip(
        (run.details["total"], *run.details["scenarios"]),
        (other.details["total"], *other.details["scenarios"]),
        strict=True,
    )
    for ours, theirs in pairs:
        assert (ours["ecl"], ours["ecl_se"]) == pytest.approx((theirs["ecl"], theirs["ecl_se"]))


@pytest.fixture(scope="module")
def second():
    model, tape = models.sectors("score_driven"), varied(40)
    first = provision_run(model, tape[:30], paths=200)
    return provision_run(model, tape[5:], scenarios=VIEWS, paths=200, seed=2**60, previous=first)


def test_a_stored_run_opens_whole_and_repeats(second):
    opened = ProvisionRun.from_bytes(second.to_bytes())
    pd.testing.assert_frame_equal(opened.loans, second.loans)
    pd.testing.assert_frame_equal(opened.details["stage_matrix"], second.details["stage_matrix"])
    assert opened.warnings == second.warnings and opened.workbook()
    again = provision_run(opened.model, opened.portfolio, opened.request, previous=opened)
    assert again.details["total"] == second.details["total"]
    assert again.details["portfolio_hash"] == second.details["portfolio_hash"]
    assert not again.details["movement"]["change"].any()
    with pytest.raises(InputError, match="not a stored provision run"):
        ProvisionRun.from_bytes(second.portfolio.to_bytes())


def test_the_workbook_adds_up_and_keeps_text_as_text(second, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_LOANS", 10)
    content = second.workbook(name="=cmd()")
    book, values = (openpyxl.load_workbook(io.BytesIO(content), data_only=d) for d in (False, True))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    ours = [c for c in cells if str(c.value).startswith(("=1+", "=bad", "=cmd", "@one"))]
    assert len(ours) > 20 and {cell.data_type for cell in ours} == {"s"}

    def evaluate(text, sheet):
        """The few functions that the workbook uses."""
        name, _, inside = text.partition("(")
        if name == "ROUND":
            cell, _, rest = inside.removesuffix(",2)").partition("-")
            return round(sheet[cell].value - evaluate(rest, sheet), 2)
        places = (each.rpartition("!") for each in inside[:-1].split(","))
        arrays = [
            [c.value for row in (values[other] if other else sheet)[span] for c in row]
            for other, _, span in places
        ]
        return {"SUM": np.sum, "PRODUCT": np.prod, "SUMPRODUCT": np.dot}[name](*arrays)

    formulas = [cell for cell in cells if cell.data_type == "f"]
    for cell in formulas:
        sheet = values[cell.parent.title]
        assert evaluate(cell.value[1:], sheet) == pytest.approx(sheet[cell.coordinate].value)
    checks = [values["Summary"][c.coordinate].value for c in formulas if "ROUND" in c.value]
    assert checks == [0] * 4
    summary = dict(values["Summary"].values)
    assert summary["Provision"] == pytest.approx(second.details["total"]["ecl"])
    assert summary["seed"] == str(2**60)


@pytest.mark.parametrize(
    ("loan", "options", "message"),
    [
        ({"maturity": None}, {}, "maturity: it is missing"),
        ({"ccf": 40}, {}, "ccf"),
        ({}, {"previous": "job_1"}, "must be a ProvisionRun"),
        ({}, {"staging": {"past_due_days": 100}}, "may not be over"),
        ({}, {"scenarios": [{"name": "a", "weight": 0.5}] * 2}, "several scenarios are called a"),
    ],
)
def test_bad_input_is_refused(loan, options, message):
    with pytest.raises(InputError, match=message):
        loans = [{"rating": "B", "ead": 1, "maturity": 2} | loan]
        provision_run(models.static_migration(), loans, options)


def test_a_run_names_its_currency_and_does_not_move_between_two():
    model = models.covariates_only("intercept")
    loans = [{"id": "a", "ead": 5, "lgd": 0.5, "maturity": 1, "stage": 1}]
    dollars, euros = (read_portfolio(loans, {"amount_unit": unit}) for unit in ("USD", "EUR"))
    first = provision_run(model, dollars, paths=100)
    assert first.details["currency"] == "USD"
    with pytest.raises(InputError, match="in USD and this portfolio in EUR"):
        provision_run(model, euros, paths=100, previous=first)
