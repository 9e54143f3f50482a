"""A provision run on a million loans and three scenarios, beside the first release's expected
credit loss on a tenth of them and one scenario.

    python -m benchmarks.provisions [LOANS] [--released PYTHON]

PYTHON is that of an environment with the first release. Without one, the baseline is today's
`expected_credit_loss`. Each side runs in a process of its own, and the times are CPU seconds.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import creditcycle as cc

CASE = Path(__file__).parents[1] / "tests/cases/migration"


def model() -> Any:
    tables = {name: CASE / f"{name}.csv" for name in ("macro", "transitions", "lgd")}
    panel = cc.read_panel(tables, json.loads((CASE / "options.json").read_text()))
    return cc.fit(panel, json.loads((CASE / "spec_fixed.json").read_text()))


def tape(loans: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {
        "id": pd.Series(np.arange(loans)).astype("str"),
        "ead": rng.lognormal(12, 1, loans),
        "pd": np.exp(rng.uniform(np.log(3e-4), np.log(0.3), loans)),
        "maturity": rng.uniform(0.1, 30, loans),
        "effective_rate": rng.uniform(0.01, 0.1, loans),
        "amortisation": pd.array(["bullet", "linear", "annuity"], "str")[
            rng.integers(3, size=loans)
        ],
        "stage": rng.choice([1, 2, 3], loans, p=[0.85, 0.13, 0.02]),
    }
    return pd.DataFrame(columns)


def scenario(spread: float) -> list[dict[str, Any]]:
    months = pd.period_range("2010-03", periods=24, freq="M")
    return [{"period": str(month), "spread": spread} for month in months]


def measure(side: str, loans: int) -> dict[str, float]:
    fitted, rows, started = model(), tape(loans), time.process_time()
    if side == "baseline":
        cc.expected_credit_loss(fitted, exposures=rows, scenario=scenario(2.0))
    else:
        spreads = ((0.5, 0.0), (0.3, 2.0), (0.2, -1.0))
        views = [{"weight": weight, "scenario": scenario(spread)} for weight, spread in spreads]
        run = cc.provision_run(fitted, rows, scenarios=views)
    figures = {"seconds": time.process_time() - started}
    if side == "run":
        run.workbook()
        run.to_bytes()
        figures["files"] = time.process_time() - started - figures["seconds"]
    unit = 1 if sys.platform == "darwin" else 1024
    return figures | {"bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit}


def in_a_process(python: str, side: str, loans: int) -> dict[str, float]:
    command = [python, __file__, str(loans), "--side", side]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("loans", nargs="?", type=int, default=1_000_000)
    parser.add_argument("--released")
    parser.add_argument("--side", choices=("baseline", "run"))
    asked = parser.parse_args()
    if asked.side:
        print(json.dumps(measure(asked.side, asked.loans)))
        return
    from benchmarks.harness import compare, duration, note

    theirs = in_a_process(asked.released or sys.executable, "baseline", asked.loans // 10)
    ours = in_a_process(sys.executable, "run", asked.loans)
    work = f"Provision run, {asked.loans:,} loans, three scenarios"
    baseline = f"{'The release' if asked.released else 'Our'} ECL of a tenth, one scenario"
    compare(work, ours["seconds"], baseline, theirs["seconds"], must=0.1, aim=0.2)
    note("its workbook and stored form", duration(ours["files"]))
    note("its peak memory, which must stay under 2 GiB", f"{ours['bytes'] / 2**30:.2f} GiB")


if __name__ == "__main__":
    main()
