"""From the signal of a firm's EDF to its PD.

The signal is the mean of the EDF's log-odds, so its logistic is the median EDF. The PD is the mean
EDF, which for small PDs has log-odds higher by half the firm's variance.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, softmax

from creditcycle.design.sample import group_of
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats

_NODES = np.linspace(-10, 10, 161)
_WEIGHTS = softmax(-(_NODES**2) / 2)
_BISECTIONS = 45


def mean_over_median(fitted: Fitted, cells: pd.DataFrame) -> Floats:  # (cells,) in log-odds
    shifts = cached(fitted, "edf shifts", lambda: _of_each_firm(fitted))
    return shifts[group_of(fitted.design, "edf", cells)]


def _of_each_firm(fitted: Fitted) -> Floats:  # (firms,)
    """Exact where the firm's PD is its mean in the sample. A pool has its members' variances."""
    parts = [w * own.values[own.design.shapes("edf")[:, 0]] for _, w, own in fitted.members]
    variances = np.sum(parts, axis=0)
    block = fitted.sample.block("edf")
    own = (block.rows["period"] < fitted.design.periods.stop).to_numpy()
    pds = pd.Series(expit(block.data[own, 0])).groupby(block.group[own]).mean()
    usual = pds.reindex(range(len(block.shapes))).fillna(expit(block.data[:, 0]).mean()).to_numpy()
    spread = logit(usual)[:, None] + np.sqrt(variances)[:, None] * _NODES
    low, high = -variances / 2, variances / 2
    for _ in range(_BISECTIONS):
        shift = (low + high) / 2
        above = expit(spread - shift[:, None]) @ _WEIGHTS > usual
        low, high = np.where(above, shift, low), np.where(above, high, shift)
    return np.asarray((low + high) / 2)
