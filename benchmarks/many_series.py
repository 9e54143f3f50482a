"""A fit with all of FRED-MD's monthly series in the macro block, against the same fit by the last
release. The credit data are Fitch's sovereign ratings. Both are read from ../shared, whose README
credits them. The first run compiles the release, which takes about a minute."""

import json
import sys
import time
from pathlib import Path

import creditcycle as cc

DATA = Path(__file__).parents[2] / "shared" / "data"
_OPTIONS = {
    "frequency": "monthly",
    "ratings": ["IG", "BB", "B", "CCC"],
    "history": {"agency": "Fitch", "where": {"Currency": "Foreign"}},
}


def fitted(engine: str) -> tuple[float, float]:
    """The seconds of CPU, and the log-likelihood."""
    files = {"ratings": DATA / "sovereign_Rating_Data.xlsx", "macro": DATA / "2026-02-MD.csv"}
    panel, started = cc.read_panel(files, _OPTIONS), time.process_time()
    model = cc.fit(panel, {"engine": engine, "factors": {"macro": 1, "frailty": 1}})
    return time.process_time() - started, model.fit.log_likelihood


def main() -> None:
    # Not at the top, since the release runs this file too.
    from benchmarks.harness import compare, note, threads
    from benchmarks.release import RELEASE, built, output_under

    if not DATA.exists() or not (release := built(RELEASE)):
        note("A fit with FRED-MD", f"not measured, as ../shared or the commit {RELEASE} is absent")
        return
    for engine in ("score_driven", "state_space"):
        with threads(1):
            ours, height = fitted(engine)
            theirs, their_height = json.loads(output_under(release, Path(__file__), engine))
        compare(f"Fit with FRED-MD, {engine}, CPU", ours, f"release {RELEASE}", theirs, 3, 10)
        note("Its log-likelihood less the release's", f"{height - their_height:.2g}")


if __name__ == "__main__":
    print(json.dumps(fitted(sys.argv[1]))) if sys.argv[1:] else main()
