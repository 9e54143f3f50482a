"""What the IRB formulas take of each loan: its class, and its PD and LGD through the cycle."""

from dataclasses import dataclass

import numpy as np

from creditcycle.errors import Notice
from creditcycle.model import Fitted
from creditcycle.records import Floats, Mask
from creditcycle.risk import checks
from creditcycle.risk.capital.irb import CapitalRules
from creditcycle.risk.forecasts.expectations import Risks
from creditcycle.risk.holdings import Holdings
from creditcycle.risk.provisions.curves import through_the_cycle
from creditcycle.risk.provisions.loans import own_pds
from creditcycle.risk.requests import Draws

TERMS = ("asset_class", "turnover")
_BASEL_PD_FLOOR = 0.0005


@dataclass(frozen=True)
class Inputs:
    """Each array has an entry for every loan."""

    pd: Floats  # over one year; 1 in default
    lgd: Floats
    asset_class: np.ndarray  # a place in `ASSET_CLASSES`
    turnover: Floats
    warnings: list[Notice]


def inputs_of(
    fitted: Fitted,
    holdings: Holdings,
    risks: Risks,
    defaulted: Mask,
    draws: Draws,
    rules: CapitalRules,
) -> Inputs:
    pds, lgds, warnings = np.where(defaulted, 1.0, own_pds(holdings)), holdings.lgd, []
    if count := np.sum(np.isnan(lgds)):
        message = (
            f"{count:,} rows have no lgd, so capital takes the model's mean over the defaults of a "
            "whole cycle. Basel asks for a downturn LGD, which is higher: give it as `lgd`."
        )
        warnings.append(Notice("lgd_not_downturn", message))
    if count or np.isnan(pds).any():
        year = fitted.design.frequency.per_year
        failed, lost = (e[:, 0] for e in through_the_cycle(fitted, risks, draws, year).within(year))
        pds = np.where(np.isnan(pds), failed, pds)
        lgds = np.where(np.isnan(lgds), lost / failed, lgds)
        warnings += checks.check_pds(fitted, draws.parameters, risks.cells)
        warnings += checks.check_lgds(fitted, draws.parameters) if count else ()
    if "pd_floor" not in rules.model_fields_set and (count := np.sum(pds < _BASEL_PD_FLOOR)):
        message = (
            f"{count:,} rows have a PD under Basel III's floor of {_BASEL_PD_FLOOR:.2%}, and no "
            "floor was applied. Set `pd_floor`."
        )
        warnings.append(Notice("pd_not_floored", message))
    asset_class = np.maximum(holdings.terms["asset_class"], 0)
    return Inputs(pds, lgds, asset_class, holdings.terms["turnover"], warnings)
