"""A backtest of the recommended model hands its mode and its draws from one origin to the next."""

import numpy as np
import pytest

from creditcycle import backtest, fit
from creditcycle.validation.backtests import Backtest, BacktestRequest, work
from creditcycle.work import no_progress
from tests.validation.simulated import annual, cycle

SPEC = {"preset": "auto", "estimation": {"parameter_draws": 128}}
OPTIONS = {"specs": {"auto": SPEC}, "horizon": 1, "paths": 4000}


def panel(last_defaults=None):
    rows = cycle()["defaults"][::4].copy()
    if last_defaults is not None:
        rows.loc[rows["period"] >= "2010", "defaults"] = last_defaults
    return annual({"defaults": rows})


def own(result):
    return result.details["forecasts"].query("model == 'auto' and by == 'all'")["forecast"]


def test_it_finds_a_cold_fits_mode_and_uses_only_earlier_origins(monkeypatch):
    monkeypatch.setattr(work, "_LONGEST_RUN", 3)
    request = BacktestRequest.of(OPTIONS, origins={"from": "2008", "to": "2012"})
    whole = backtest(panel(), request)
    pieces = [Backtest(panel(), request).run(part, no_progress) for part in (1, 0)]
    assert Backtest(panel(), request).merge(pieces[::-1], no_progress).rows.equals(whole.rows)

    other = own(backtest(panel(last_defaults=1), request))
    assert (other == own(whole)).tolist() == [True, True, False, False, False]

    cold = fit(panel(), SPEC | {"sample": {"to": "2010"}})
    assert whole.details["fits"]["log_likelihood"][2] == pytest.approx(
        cold.fit.log_likelihood, abs=0.05
    )
    alone = own(backtest(panel(), OPTIONS, origins={"from": "2010", "to": "2010"})).item()
    assert 0 < abs(np.log(own(whole).iloc[2] / alone)) < 0.1
