"""How often the calibration tests reject a right model at 5%, on simulated panels.

python -m benchmarks.calibration_size
"""

import pandas as pd

from creditcycle import backtest
from tests.validation.simulated import FIRST_YEAR, graded

PANELS, HISTORY, ORIGINS, HORIZON = 40, 60, 10, 3
SETTINGS = {
    "Independent defaults": (None, 10, False),
    "Score-driven factor": ("score_driven", 10, False),
    "State-space factor": ("state_space", 10, False),
    "State-space factor, estimated": ("state_space", 1, True),
}


def rejections(engine: str | None, grades: int, estimated: bool) -> list[str]:
    results = []
    for seed in range(PANELS):
        panel, spec = graded(seed, HISTORY + ORIGINS * HORIZON, grades, engine)
        spec = spec | {"fixed": {}} if estimated else spec
        origins = {"from": str(FIRST_YEAR + HISTORY - 1), "step": HORIZON}
        options = {"origins": origins, "horizon": HORIZON, "paths": 2000, "seed": seed}
        results.append(backtest(panel, specs={"model": spec}, **options))
    cells = []
    for table in ("calibration_by_origin", "calibration"):
        tests = pd.concat([result.details[table] for result in results]).query("grade != 'all'")
        shares = (tests[["jeffreys_p_value", "factor_p_value"]] < 0.05).mean()
        cells += [f"{len(tests):,}", *(f"{share:.1%}" for share in shares)]
    return cells


def main() -> None:
    print("| Data | Tests at one origin | Jeffreys | Factor | Pooled tests | Jeffreys | Factor |")
    print("|---|---|---|---|---|---|---|")
    for name, setting in SETTINGS.items():
        print(f"| {name} | {' | '.join(rejections(*setting))} |", flush=True)


if __name__ == "__main__":
    main()
