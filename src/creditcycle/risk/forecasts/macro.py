"""The forecast of the macro block's series (migration paper, section 4.3)."""

import numpy as np
import pandas as pd

from creditcycle.errors import InputError
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats, Result
from creditcycle.risk.monte_carlo import Bands, band
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.requests import Banded, Horizon

_NOISE = 0x6D6163726F  # keeps the series' own draws apart from the paths'


class MacroForecastRequest(Banded):
    """The forecast of the series that the macro factors explain."""

    horizon: Horizon | None = None
    """In periods. By default, one year."""


def macro_forecast(model: Model, asked: MacroForecastRequest) -> Result:
    """A series is its signal on each path, plus its own noise. It has rows when it is due."""
    fitted = fitted_of(model)
    design = fitted.design
    if len(fitted.members) > 1:
        raise InputError("A pool has no macro block of its own. Fit the member alone.")
    if "macro" not in design.blocks:
        raise InputError(
            "The model has no macro block, which needs macro factors. The covariate forecast has "
            "the series that its terms use."
        )
    horizon, cells = asked.horizon or design.frequency.per_year, fitted.cells("macro").frame
    futures, series = Futures(fitted, asked, horizon), cells["series"].to_numpy()
    futures.check_cost(len(series), len(series) * horizon)
    (member,), signals = futures.future.members, futures.future.signals("macro", cells)
    due, given = member.inputs.due[:horizon], member.inputs.given[:horizon]
    deviations = np.sqrt(member.draws[:, design.shapes("macro")[:, 0]]).T  # (series, sets)
    mean, scale = np.array([design.recipe.standardisation[name] for name in series]).T[..., None]
    dof = design.index.get("macro.dof")

    def noise(rng: np.random.Generator, sets: np.ndarray) -> Floats:  # (series, paths)
        shape = (len(series), len(sets))
        if dof is None:
            return deviations[:, sets] * rng.standard_normal(shape)
        return deviations[:, sets] * rng.standard_t(member.draws[sets, dof], shape)

    bands = Bands(due.shape, asked.paths, futures.groups)
    for k, block in enumerate(futures.blocks()):
        paths, figures = len(block.jolted), []
        sets = block.drivers[0, -1].astype(int) if len(member.draws) > 1 else np.zeros(paths, int)
        for step, drivers in enumerate(block.drivers):
            at = min(step, len(signals.base) - 1)
            values = signals.base[at][:, None] + signals.loadings[at] @ drivers
            values += noise(np.random.default_rng([asked.seed, _NOISE, k, step]), sets)
            values = np.where(np.isnan(given[step, :, None]), values, given[step, :, None])
            figures.append(band(mean + scale * values, asked.level, futures.groups))
        bands.add(np.stack(figures, axis=2), paths)
    steps = np.arange(1, horizon + 1)
    rows = {
        "horizon": np.repeat(steps, len(series)),
        "period": np.repeat(futures.labels(steps), len(series)),
        "series": np.tile(series, horizon),
        **bands.named("value"),
        "given": ~np.isnan(given).ravel(),
    }
    read = () if futures.scenario is None else futures.scenario.attrs["warnings"]
    return Result(
        pd.DataFrame(rows)[due.ravel()].reset_index(drop=True),
        {**futures.details, "level": asked.level},
        (*read, *futures.future.warnings),
    )
