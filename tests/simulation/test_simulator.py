"""Paths that differ in their parameters and their model, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from creditcycle.model import fitted_of
from creditcycle.simulation.simulator import Future
from tests.risk.models import ENGINES, one_factor, sectors

ONE_CELL = pd.DataFrame(index=range(1))


def signals_of(future, block, cells, paths=20_480):
    signals = future.signals(block, cells)
    return np.concatenate(list(future.each_chunk(lambda p: signals.on(p.drivers), 0, paths)), -1)


def future_at(fitted, horizon, draws):
    member = fitted.future(horizon).members[0]
    nothing = np.zeros(len(fitted.factor_names))
    simulator = fitted.process.ensemble(draws).simulator(member.inputs, nothing, None)
    return Future([replace(member, draws=draws, simulator=simulator)])


def with_values(fitted, **changes):
    values = fitted.values.copy()
    for name, value in changes.items():
        values[fitted.design.index[f"defaults[{name}]"]] = value
    return values


def test_each_path_has_the_signal_of_its_own_draw(instruction_set):
    fitted = fitted_of(one_factor("state_space"))
    truths = [(-5.0, 0.3), (-2.0, 1.5)]
    draws = np.array([with_values(fitted, intercept=a, frailty1=b) for a, b in truths])
    future = future_at(fitted, 2, draws)
    drivers = future.paths(0, 0, 1024).drivers
    intercept, loading = np.array(truths)[drivers[0, -1].astype(int)].T
    found = future.signals("defaults", ONE_CELL).on(drivers)[:, 0]
    assert found == pytest.approx(intercept + loading * drivers[:, 0])
    assert 450 < np.sum(intercept == -5) < 574


@pytest.mark.parametrize("engine", ENGINES)
def test_equal_draws_change_no_distribution(engine):
    fitted = fitted_of(sectors(engine))
    cells = fitted.cells("defaults").frame
    held = signals_of(fitted.future(3), "defaults", cells)
    drawn = signals_of(future_at(fitted, 3, np.tile(fitted.values, (3, 1))), "defaults", cells)
    error = held.std(axis=-1) * np.sqrt(2 / held.shape[-1]) + 1e-12
    assert (np.abs(drawn.mean(axis=-1) - held.mean(axis=-1)) < 4 * error).all()
    assert drawn.std(axis=-1) == pytest.approx(held.std(axis=-1), rel=0.05, abs=1e-9)


def test_members_share_the_paths_by_their_weights():
    wide, still = (fitted_of(one_factor("state_space", loading)) for loading in (1.2, 1e-9))
    members = [
        replace(wide.future(1).members[0], weight=0.25),
        replace(future_at(still, 1, with_values(still, intercept=9)[None]).members[0], weight=0.75),
    ]
    signals = signals_of(Future(members), "defaults", ONE_CELL).ravel()
    of_first = signals[signals < 8]
    assert len(of_first) / len(signals) == pytest.approx(0.25, abs=0.012)
    assert (of_first.mean(), of_first.std()) == pytest.approx((-4, 1.2), abs=0.07)


def test_a_path_does_not_depend_on_how_many_follow_it():
    fitted = fitted_of(one_factor("score_driven", persistence=0.8))
    future = future_at(fitted, 3, np.array([with_values(fitted, intercept=a) for a in (-4, -3)]))
    assert np.array_equal(
        future.paths(5, 1, 1037).drivers, future.paths(5, 1, 2048).drivers[..., :13]
    )
