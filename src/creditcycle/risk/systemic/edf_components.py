"""What firms' EDFs have in common, without any model (systemic paper, Figure 2)."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from creditcycle.design.covariates.pca import fit_components
from creditcycle.errors import InputError, Notice, listing
from creditcycle.model import Model, fitted_of
from creditcycle.records import Result
from creditcycle.risk.selection import Selection, selected


class EdfComponentRequest(Selection):
    """The principal components of the selected firms' EDFs."""

    components: Annotated[int, Field(ge=1, le=50)] = 1
    """How many to take. Gaps are filled from that many, so it moves the first a little too."""


def edf_components(model: Model, asked: EdfComponentRequest) -> Result:
    """Of the standardised log-odds for one period, with gaps filled by EM."""
    fitted = fitted_of(model)
    if "edf" not in fitted.design.blocks:
        raise InputError("The model has no edf block, so there are no EDFs to take components of.")
    block, periods = fitted.sample.block("edf"), fitted.sample.periods
    rows = block.rows[["period", "firm"]].assign(edf=block.data[:, 0])
    rows = rows[selected(fitted, "edf", block.rows, asked.where)]
    table = rows.pivot_table("edf", "period", "firm").reindex(periods)
    table = table.loc[rows["period"].min() : rows["period"].max()]
    warnings, varies = [], table.nunique() > 1
    if not varies.all():
        message = f"The EDFs of {listing(table.columns[~varies])} never change, and were left out."
        warnings.append(Notice("series_dropped", message))
    firms, values = tuple(table.columns[varies]), table.loc[:, varies].to_numpy()
    found = fit_components(values, firms, asked.components)
    components = found.project(values)
    if np.isnan(components).any():
        message = "A value is null where too few of the firms have an EDF."
        warnings.append(Notice("missing_covariates", message))
    labels = [fitted.design.frequency.label(period) for period in table.index]
    through_time = {
        "period": np.repeat(labels, asked.components),
        "component": np.tile(found.names, len(labels)),
        "value": components.ravel(),
    }
    shares, loadings = found.tables("firm")
    shares["eigenvalue"] = len(firms) * shares["share"]
    details = {"components": shares, "loadings": loadings}
    return Result(pd.DataFrame(through_time), details, tuple(warnings))
