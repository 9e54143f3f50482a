"""The time to a given standard error: tail sampling against plain paths.

Time grows with the paths and a variance falls with them, so a method's cost is their product. The
times are of whole calls, with the pilot and the contributions. The variances are the stated ones,
averaged over seeds; the tests hold those to the spread over seeds.
"""

import numpy as np
import pandas as pd

from benchmarks.harness import compare, note, seconds
from creditcycle import fit, read_portfolio, simulate_losses
from tests.cases import SHARED, case_model, case_panel
from tests.risk.portfolio.books import PAPER, migration_model

SEEDS, PATHS = 3, 100_000


def unequal_loans(huge=0.0):
    """Simulated: lognormal exposures, and perhaps one BB loan with this share of the rest."""
    rng, ratings = np.random.default_rng(0), ["A", "BBB", "BB", "B", "CCC"]
    rating = rng.choice(ratings, 5000, p=[0.2, 0.3, 0.25, 0.2, 0.05])
    rows = pd.DataFrame({"rating": rating, "ead": rng.lognormal(size=5000), "lgd": 0.45})
    if huge:
        rows.loc[0, ["rating", "ead"]] = "BB", huge * rows["ead"].sum()
    return read_portfolio(rows.assign(segment=rows["rating"]))


def costs(model, portfolio, **options):
    """The seconds that each method needs for the errors that tail sampling reaches: of the 99.9%
    shortfall, and of its contributions by segment, in the root mean square."""
    found = []
    for method in ("tail", "plain"):
        simulate_losses(model, portfolio, method=method, paths=1000, **options)
        variances = []

        def run(seed, method=method, variances=variances):
            result = simulate_losses(
                model, portfolio, method=method, paths=PATHS, seed=seed, **options
            )
            segments = result.details["contributions"]["segments"]["expected_shortfall_se"]
            errors = result.rows["expected_shortfall_se"].iloc[-1], np.linalg.norm(segments)
            variances.append(np.square(errors))

        times = [seconds(lambda seed=seed, run=run: run(seed)) for seed in range(SEEDS)]
        found.append((min(times), np.mean(variances, axis=0)))
    (ours, precise), (theirs, rough) = found
    return ours, theirs * rough / precise


def main():
    if (SHARED / "cases/sp_defaults").exists():
        model, work = case_model("sp_defaults", "spec"), "5,000 unequal loans, one year"
        ours, (shortfall, segments) = costs(model, unequal_loans())
        compare(f"99.9% shortfall of {work}", ours, "plain paths", shortfall, 20, 100)
        compare("Its contributions by segment", ours, "plain paths", segments, 10, 50)
        ours, (shortfall, _) = costs(model, unequal_loans(huge=0.1))
        note(
            "the shortfall's ratio with one loan of a tenth of the book", f"{shortfall / ours:.3g}×"
        )
        recommended = fit(case_panel("sp_defaults"))
        for parameters in ("estimated", "uncertain"):
            ours, (shortfall, _) = costs(recommended, unequal_loans(), parameters=parameters)
            note(f"with the recommended model, parameters {parameters}", f"{shortfall / ours:.3g}×")
    paper = read_portfolio([row | {"segment": row["rating"]} for row in PAPER])
    ours, (shortfall, _) = costs(migration_model(), paper, horizons=[36])
    work = "99.9% shortfall of the paper's portfolio over 36 months, score-driven"
    compare(work, ours, "plain paths", shortfall, 3, 20)


if __name__ == "__main__":
    main()
