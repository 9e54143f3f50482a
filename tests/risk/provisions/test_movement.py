"""Each cause of movement alone, and all together."""

import numpy as np
import pandas as pd
import pytest

from creditcycle import Model, ProvisionRun, fit, provision_run
from tests.engines.state_space.hierarchical.models import QUARTERS, panel
from tests.notices import codes
from tests.risk import models
from tests.risk.provisions import books

LOANS = pd.DataFrame({"id": ["a", "b"], "stage": [1, 2], "maturity": [2.0, 3.0]}).assign(
    sector="banks", age=2, ead=100.0, pd=0.02, effective_rate=0.05
)


def views(weight=0.3, spread=3.0, first=0):
    bad = {"name": "bad", "weight": weight, "scenario": models.scenario(spread=spread)[first:]}
    return [{"name": "own", "weight": 1 - weight}, bad]


def updated(model):
    return model.update({"macro": models.scenario(3, spread=2.0, jobs=5.0)})


def refitted(model):
    document = model.to_dict()
    document["estimates"][model.parameters["name"].tolist().index("lgd[intercept]")]["value"] += 0.3
    return Model.from_dict(document, model.panel)


def run(model, loans=LOANS, **options):
    return provision_run(model, loans, {"scenarios": views(), "paths": 200} | options)


def changes(later):
    moved = later.details["movement"].set_index("cause")["change"]
    difference = later.details["total"]["ecl"] - later.details["opening"]["ecl"]
    assert moved.sum() == pytest.approx(difference, rel=1e-11)
    return moved[moved != 0].to_dict()


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ("new_loans", {"loans": pd.concat([LOANS, LOANS[:1].assign(id="c", maturity=6)])}),
        ("repaid", {"loans": LOANS[:1]}),
        ("balances", {"loans": LOANS.assign(ead=[80, 130])[::-1]}),
        ("time", {"loans": LOANS.assign(maturity=[1.75, 2.75])}),
        ("terms", {"loans": LOANS.assign(lgd=0.9, prepayment_rate=0.1)}),
        ("ratings", {"loans": LOANS.assign(pd=[0.02, 0.05])}),
        ("ratings", {"loans": LOANS.assign(age=4, pd=np.nan)}),
        ("stage_transfers", {"loans": LOANS.assign(stage=[2, 1])}),
        (
            "stage_transfers",
            {"loans": LOANS.assign(stage=[3, 2], maturity=[None, 3], pd=[1, 0.02])},
        ),
        ("new_data", {"model": updated, "scenarios": views(first=3)}),
        ("scenarios", {"scenarios": views(spread=4.0)}),
        ("scenarios", {"scenarios": ()}),
        ("weights", {"scenarios": views(weight=0.6)}),
        ("model", {"model": refitted}),
        ("settings", {"standard": "cecl", "seed": 1}),
    ],
)
def test_a_cause_alone_takes_the_whole_change(cause, options):
    model, options = models.sectors("state_space"), dict(options)
    later = run(options.pop("model", lambda m: m)(model), previous=run(model), **options)
    assert list(changes(later)) == [cause]


def test_the_causes_are_taken_in_order():
    model, before = models.static_migration(), books.tape()[:1].assign(origination_rating="A")
    steps = {"balances": {"ead": 900}, "time": {"maturity": 0.75}, "ratings": {"rating": "C"}}
    after, values = before, [books.provision(before.iloc[0], 1)]
    for fields in steps.values():
        after = after.assign(**fields)
        values.append(books.provision(after.iloc[0], 1))
    later = provision_run(model, after, paths=100, previous=provision_run(model, before, paths=100))
    assert changes(later) == pytest.approx(dict(zip(steps, np.diff(values), strict=True)))


def test_a_refit_on_new_data_is_told_from_the_data():
    model = models.sectors("score_driven")
    options = {"previous": run(model), "scenarios": views(first=3)}
    both, data = (changes(run(updated(each), **options)) for each in (refitted(model), model))
    assert list(both) == ["new_data", "model"]
    assert both["new_data"] == pytest.approx(data["new_data"])


def test_a_pool_moves_with_its_data():
    model = books.model_of("pool")
    later = run(updated(model), previous=run(model), scenarios=views(first=3))
    assert list(changes(later)) == ["new_data"]


def test_a_stored_run_of_the_recommended_model_is_a_previous_one():
    model = fit(
        panel("defaults", "macro"), {"preset": "auto", "estimation": {"parameter_draws": 32}}
    )
    loans = [{"id": "a", "region": "r0", "ead": 100, "lgd": 0.5, "maturity": 2, "stage": 2}]
    stored = ProvisionRun.from_bytes(provision_run(model, loans, paths=100).to_bytes())
    news = [{"period": QUARTERS[18], "region": "r0", "exposures": 2000, "defaults": 90}]
    # As the service has them: both read from their documents, with the same figures cached.
    updated = model.update({"defaults": news})
    loaded = Model.from_dict(updated.to_dict(), updated.panel)
    later = provision_run(loaded, loans, paths=100, previous=stored)
    assert list(changes(later)) == ["new_data"]


def test_the_stage_matrix_and_the_segments_add_up():
    model, tape = models.static_migration(), books.tape()
    first = provision_run(model, tape[:7], paths=100)
    tape = tape.assign(days_past_due=[0, 0, 45, 0, 120, 91, 0, 0], segment="homes")
    later = provision_run(model, tape[1:], paths=100, previous=first)
    matrix = later.details["stage_matrix"].fillna(0).set_index(["from", "to"])
    moves = {(1, 2): 1, (1, 0): 1, (2, 1): 1, (2, 2): 1, (2, 3): 1, (3, 3): 2, (0, 1): 1}
    assert matrix["loans"].to_dict() == moves
    assert matrix.loc[(2, 3), ["ecl_before", "ecl"]].tolist() == pytest.approx(
        [books.provision(tape.iloc[4], stage) for stage in (2, 3)]
    )

    def by_segment(table, name):
        return table.fillna({"segment": ""}).groupby("segment")[name].sum()

    opening, closing = (by_segment(each.rows, "ecl") for each in (first, later))
    moved = by_segment(later.details["movement_by_segment"], "change")
    assert moved.to_dict() == pytest.approx(closing.sub(opening, fill_value=0).to_dict())


def test_what_cannot_be_told_apart_is_said():
    loan = {"id": "a", "ead": 1, "maturity": 2, "stage": 2}
    first = provision_run(models.static_migration(), [loan | {"rating": "B"}], paths=100)
    later = provision_run(models.one_factor("state_space"), [loan], paths=100, previous=first)
    assert list(changes(later)) == ["model"] and "movement_merged" in codes(later)
    nameless = [loan | {"id": None, "rating": "A"}]
    later = provision_run(first.model, nameless, paths=100, previous=first)
    assert list(changes(later)) == ["new_loans", "repaid"] and "loans_not_matched" in codes(later)
