"""`make install` in a fresh clone, against that of the last release."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import compare, note, seconds
from benchmarks.release import RELEASE, ROOT


def install_seconds(commit: str) -> float | None:
    """None in a shallow clone that lacks the commit."""
    with TemporaryDirectory() as folder:
        clone = Path(folder, "creditcycle")
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        if subprocess.run(["git", "checkout", "--quiet", commit], cwd=clone).returncode:
            return None
        return seconds(
            lambda: subprocess.run(["make", "install"], cwd=clone, capture_output=True, check=True)
        )


def main() -> None:
    """Ours goes first, so it pays for any download that the two share."""
    ours, theirs = install_seconds("HEAD"), install_seconds(RELEASE)
    if ours and theirs:
        compare("make install in a fresh clone", ours, f"the release {RELEASE}", theirs, 2, 3)
    else:
        note("make install", "not measured, as the history lacks the release")


if __name__ == "__main__":
    main()
