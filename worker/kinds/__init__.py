"""The kinds of job, a module each. The API names them, and never imports them."""

from typing import Any

from creditcycle_service.worker.context import Kind
from creditcycle_service.worker.kinds import backtest, comparison, fit, losses, quarter_end

KINDS: dict[str, Kind[Any]] = {
    "fit": fit.KIND,
    "impulse-response": losses.IMPULSES,
    "loss-simulation": losses.SIMULATION,
    "reverse-stress-test": losses.REVERSE_STRESS,
    "provision-run": quarter_end.PROVISION_RUN,
    "projection": quarter_end.PROJECTION,
    "comparison": comparison.KIND,
    "backtest": backtest.KIND,
}
