"""Basel's internal-ratings-based (IRB) formulas."""

from dataclasses import dataclass
from typing import Annotated, get_args

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri

from creditcycle.data.tapes.terms import ASSET_CLASSES, AssetClass
from creditcycle.records import Floats, Record

LEVEL = 0.999
RWA_PER_CAPITAL = 12.5
USUAL_MATURITY = 2.5
_LEAST_PD_FOR_MATURITY = 1e-5  # the adjustment has a pole at a PD of 3e-6

Share = Annotated[float, Field(ge=0, le=1)]
Floor = Share | dict[AssetClass, Share]


class CapitalRules(Record):
    """What the formulas leave to a jurisdiction."""

    pd_floor: Floor = 0.0
    """The least PD, for all or by asset class. Basel III's is 0.0005, and 0.001 for revolvers."""
    lgd_floor: Floor = 0.0
    """The least LGD, for all or by asset class."""
    scaling: float = Field(1.0, gt=0, le=10)
    """It multiplies the risk weights. Basel II's is 1.06."""


@dataclass(frozen=True)
class Formula:
    """The arrays broadcast against each other. The floors have been applied."""

    pd: Floats
    lgd: Floats
    correlation: Floats
    unexpected: Floats  # the one-year loss rate at `LEVEL`, less its mean
    slope: Floats  # of the maturity adjustment; 0 for retail
    scaling: float

    @classmethod
    def of(
        cls,
        pd: Floats,  # over one year; 1 in default
        lgd: Floats,
        asset_class: np.ndarray,  # a place in `ASSET_CLASSES`
        turnover: Floats,  # in millions of euros, or NaN
        rules: CapitalRules,
    ) -> "Formula":
        pd = np.clip(pd, _floors(rules.pd_floor)[asset_class], 1)
        lgd = np.maximum(lgd, _floors(rules.lgd_floor)[asset_class])
        size = np.clip(np.nan_to_num(turnover, nan=50.0), 5, 50)
        by_class = {
            "corporate": _falling(pd, 0.24, 0.12, 50) - 0.04 * (50 - size) / 45,
            "residential_mortgage": 0.15,
            "qualifying_revolving": 0.04,
            "other_retail": _falling(pd, 0.16, 0.03, 35),
        }
        correlation = np.choose(asset_class, [by_class[name] for name in ASSET_CLASSES])
        stressed = ndtr(
            (ndtri(pd) + np.sqrt(correlation) * ndtri(LEVEL)) / np.sqrt(1 - correlation)
        )
        slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, _LEAST_PD_FOR_MATURITY))) ** 2
        slope = slope * (asset_class == ASSET_CLASSES.index("corporate"))
        return cls(pd, lgd, correlation, lgd * np.maximum(stressed - pd, 0), slope, rules.scaling)

    def risk_weights(self, maturity: Floats) -> Floats:
        """As fractions. `maturity` is as `effective_maturity` gives it."""
        adjustment = (1 + (maturity - USUAL_MATURITY) * self.slope) / (1 - 1.5 * self.slope)
        return RWA_PER_CAPITAL * self.scaling * self.unexpected * adjustment


def effective_maturity(years: Floats) -> Floats:
    """From the remaining life, which is infinite where it is not known."""
    return np.where(np.isfinite(years), np.clip(years, 1, 5), USUAL_MATURITY)


def _falling(pd: Floats, highest: float, lowest: float, pace: float) -> Floats:
    return highest + (lowest - highest) * np.expm1(-pace * pd) / np.expm1(-pace)


def _floors(floor: Floor) -> Floats:  # (asset classes,)
    if isinstance(floor, dict):
        return np.array([floor.get(name, 0.0) for name in get_args(AssetClass)])
    return np.full(len(ASSET_CLASSES), floor)
