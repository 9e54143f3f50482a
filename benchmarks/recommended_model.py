"""What the recommended model costs, in multiples of a plain state-space model."""

from functools import partial
from pathlib import Path

import numpy as np

import creditcycle as cc
from benchmarks import plain_update
from benchmarks.forecast_skill import CASES, PRESET, SHARED
from benchmarks.harness import best_seconds, compare, duration, note
from benchmarks.release import RELEASE, built, output_under
from benchmarks.state_space import fit_case


def main() -> None:
    if not (SHARED / CASES["bankruptcies"].file).exists():
        note("The recommended model", "not measured, as ../shared is absent")
        return
    states = CASES["bankruptcies"].panel()
    ours = best_seconds(partial(cc.fit, states, PRESET), 2)
    plain = best_seconds(partial(fit_case, "frailty"))
    compare("Recommended fit of 51 states", ours, "plain fit of frailty", plain, 1 / 25, 1 / 5)
    release, script = built(RELEASE), Path(plain_update.__file__)
    timers = [plain_update.timer(spec) for spec in (PRESET, plain_update.PLAIN)]
    timers += [lambda: float(output_under(release, script))] if release else []
    # In turns, so that a change in the machine's speed reaches all.
    ours, plain, *theirs = np.min([[each() for each in timers] for _ in range(5)], axis=0)
    note("An update and the next forecast of a plain model", duration(plain))
    if theirs:
        baseline = f"a plain model's in the release {RELEASE}"
        compare("The recommended model's", ours, baseline, theirs[0], 1 / 5, 1 / 1.5)


if __name__ == "__main__":
    main()
