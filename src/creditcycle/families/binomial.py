"""Default counts of firms that are independent given their signal. It has no shape."""

from scipy.special import expit, log_expit

from creditcycle.families.family import DefaultFamily, Terms
from creditcycle.records import Floats


class Binomial(DefaultFamily):
    name = "binomial"

    def terms(self, signal: Floats, shape: Floats, data: Floats, observed: bool = False) -> Terms:
        exposures, defaults = data[..., 0], data[..., 1]
        pd, survival = expit(signal), expit(-signal)
        return Terms(
            data[..., 2]
            + defaults * log_expit(signal)
            + (exposures - defaults) * log_expit(-signal),
            defaults * survival - (exposures - defaults) * pd,
            exposures * pd * survival,
        )
