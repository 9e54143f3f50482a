"""What the estimates and the data seen so far give reason to doubt, before any answer."""

from collections.abc import Sequence

import numpy as np

from creditcycle.design.parameters import ar_autocorrelation
from creditcycle.design.sample import Sample
from creditcycle.errors import Notice, listing
from creditcycle.model.document import Estimated

_ALTERNATING = -0.5  # an autocorrelation


def staleness(sample: Sample) -> list[Notice]:
    """A warning where the defaults end a year or more before the model's today."""
    frequency, today = sample.design.frequency, sample.periods[-1]
    block = sample.design.spec.pd_from
    if block is None:
        return []
    last = int(sample.block(block).rows["period"].iloc[-1])
    if today - last < frequency.per_year:
        return []
    message = (
        f"The {block} end in {frequency.label(last)}, {today - last} periods before the model's "
        f"last period, {frequency.label(today)}. The firms at risk are those of then, and "
        "factors that only credit data reveals have drifted towards their mean since. Send later "
        "data, or set sample.to."
    )
    return [Notice("stale_credit_data", message)]


def negative_persistence(sample: Sample, estimates: Sequence[Estimated]) -> list[Notice]:
    """It is only a remark where it is mild and could be chance, as in a factor with no memory."""
    design, names, is_clear = sample.design, [], False
    for factor in design.factor_names:
        lags = [estimates[k] for k in design.having("persistence", factor)]
        if (correlation := ar_autocorrelation(np.array([lag.value for lag in lags]))) < -1e-9:
            names.append(f"{factor} ({correlation:.2f})")
            is_clear |= correlation < max(_ALTERNATING, -2 * (lags[0].std_error or np.inf))
    message = (
        f"The autocorrelation of {listing(names)} is negative, so it tends to change sign every "
        "period, and the indicators and next period's PDs swing with it. That is noise, not a "
        "credit cycle. Use the preset auto, a slower frequency, or fix its persistence."
    )
    notice = Notice("negative_persistence", message, "caution" if is_clear else "info")
    return [notice] if names else []
