"""Figures 6 to 9 of the migration paper, at the estimates of its Table 2.

It draws the plots of docs/methods/migration-paper.md, and prints the figures there.
`python -m benchmarks.migration_paper 0.1` runs it at a tenth of the paths.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from creditcycle import fit, impulse_responses, simulate_losses
from tests.cases import case_json, case_panel
from tests.risk.portfolio.books import COUNTS, PAPER, migration_model

IMAGES = Path(__file__).parents[1] / "docs" / "images"
HORIZONS = (1, 3, 12, 36)
MONTHS = 48
PERCENT = 100 / sum(COUNTS)
RED, BLUE, GREY = "#c0392b", "#1f6fb2", "#666666"


def macro_only_model():
    spec = case_json("migration", "spec") | {"factors": {"macro": 4}}
    del spec["transitions"]
    return fit(case_panel("migration"), spec)


def recession(model):
    """Each factor two standard deviations out, on the side that raises a year's mean loss."""
    values = model.parameters.set_index("name")["estimate"]
    rows = impulse_responses(model, PAPER, horizon=12, start={"factors": {}}).rows
    effects = rows.query("variable == 'loss_mean' and horizon == 12").set_index("factor")
    return {
        factor: 2
        * np.sign(effect)
        * abs(values[f"A[{factor}]"])
        / np.sqrt(1 - values[f"B[{factor}]"] ** 2)
        for factor, effect in effects["response"].items()
    }


def losses(model, factors, paths):
    options = {"horizons": HORIZONS, "levels": [0.01, 0.99], "drives_factors": True}
    return simulate_losses(model, PAPER, paths=paths, start={"factors": factors}, **options)


def plot_densities(axes, curves, one_height=False):
    """A horizon on each of the axes. Paths without a loss are left out of the curves."""
    for axis, horizon in zip(axes, HORIZONS, strict=True):
        for label, colour, result in curves:
            draws = PERCENT * result.details["draws"][f"loss_{horizon}"]
            edges = np.linspace(draws.min(), draws.quantile(0.9995), 70)
            density = np.histogram(draws[draws > 0], edges, density=True)[0]
            density /= density.max() if one_height else 1
            axis.plot((edges[1:] + edges[:-1]) / 2, density, color=colour, label=label)
            axis.axvline(draws.quantile(0.99), color=colour, linestyle=":", linewidth=1)
        axis.set(title=f"{horizon} month{'s' * (horizon > 1)}", yticks=[], xlim=0, ylim=0)


def plot_responses(rows, variables, scale=1.0):
    """A variable a row and a factor a column, with a band of two standard errors."""
    factors = rows["factor"].unique()
    size = (10, 0.6 + 1.35 * len(variables))
    figure, axes = plt.subplots(
        len(variables), len(factors), sharex=True, sharey="row", figsize=size
    )
    for line, (variable, label) in zip(axes, variables.items(), strict=True):
        line[0].set_ylabel(label)
        for axis, factor in zip(line, factors, strict=True):
            own = rows[(rows["factor"] == factor) & (rows["variable"] == variable)]
            response, band = scale * own["response"], 2 * scale * own["response_se"]
            axis.axhline(0, color=GREY, linewidth=0.5)
            axis.fill_between(own["horizon"], response - band, response + band, alpha=0.3)
            axis.plot(own["horizon"], response, color=BLUE)
            axis.set_xticks(range(0, MONTHS + 1, 12))
    for axis, factor in zip(axes[0], factors, strict=True):
        axis.set_title(factor)
    figure.supxlabel("Months after the shock")
    return figure


def save(figure, number):
    IMAGES.mkdir(exist_ok=True)
    figure.savefig(IMAGES / f"migration-figure-{number}.png", dpi=90, metadata={"Software": None})


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def distributions(paths):
    full, macro = migration_model(), macro_only_model()
    adverse, macro_adverse = recession(full), recession(macro)
    show("Recession starts", pd.DataFrame({"(4,2,0)": adverse, "(4,0,0)": macro_adverse}))
    print("The (4,0,0) fit:", macro.fit, *(w.message for w in macro.warnings), sep="\n")
    runs = {
        ("(4,2,0)", "expansion"): losses(full, {k: -v for k, v in adverse.items()}, paths),
        ("(4,2,0)", "zero"): losses(full, {}, paths),
        ("(4,2,0)", "recession"): losses(full, adverse, paths),
        ("(4,0,0)", "zero"): losses(macro, {}, paths),
        ("(4,0,0)", "recession"): losses(macro, macro_adverse, paths),
    }
    table = pd.concat({key: run.rows.set_index(["horizon", "level"]) for key, run in runs.items()})
    show(
        "Losses, % of exposure",
        PERCENT * table[["mean", "std", "value_at_risk", "value_at_risk_se"]],
    )

    figure, axes = plt.subplots(1, 4, figsize=(10, 2.6))
    starts = (("expansion", BLUE), ("recession", RED))
    plot_densities(
        axes, [(start, colour, runs["(4,2,0)", start]) for start, colour in starts], True
    )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.supxlabel("Cumulative loss, % of exposure. Dotted: the 99% quantile")
    save(figure, 6)

    figure, axes = plt.subplots(2, 4, figsize=(10, 4.6))
    for line, start in zip(axes, ("zero", "recession"), strict=True):
        models = (("(4,0,0)", GREY), ("(4,2,0)", RED))
        plot_densities(line, [(model, colour, runs[model, start]) for model, colour in models])
        line[0].set_ylabel(f"From {start}")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.supxlabel("Cumulative loss, % of exposure. Dotted: the 99% quantile")
    save(figure, 7)


def responses(paths):
    model, options = migration_model(), {"horizon": MONTHS, "paths": paths}
    rows = impulse_responses(model, size=-1, start={"factors": {}}, **options).rows
    series = [name for name in rows["variable"].unique() if name.startswith("macro:")]
    save(plot_responses(rows, {name: name.removeprefix("macro:") for name in series}), 8)
    first = rows[rows["variable"].isin(series) & (rows["horizon"] == 1)]
    show("First responses", first.pivot(index="variable", columns="factor", values="response"))

    rows = impulse_responses(model, PAPER, drives_factors=True, **options).rows
    names = {"period_loss_mean": "Mean, bp", "period_loss_q90": "90% quantile, bp"}
    save(plot_responses(rows, names, 100 * PERCENT), 9)
    rows = rows[rows["variable"].isin([*names, "loss_mean", "loss_q90"])]
    table = rows.query("horizon in (1, 12, 24, 36, 48)").pivot(
        index=["variable", "horizon"], columns="factor", values=["response", "response_se"]
    )
    show("Responses of the loss, basis points of exposure", 100 * PERCENT * table)


def main(scale=1.0):
    plt.switch_backend("agg")
    plt.rcParams.update(
        {"font.size": 9, "figure.labelsize": 9, "figure.constrained_layout.use": True}
    )
    distributions(int(500_000 * scale))
    responses(int(200_000 * scale))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
