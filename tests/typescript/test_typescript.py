"""Types that openapi-typescript makes by default pass `tsc --strict`, and the script runs."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.service.harness import small_rows

HERE = Path(__file__).parent
MODULES = HERE / "node_modules"
RUN = """
import { fiveSteps } from "./five_steps.js";
const [url, key, csv] = process.argv.slice(1);
console.log(JSON.stringify(await fiveSteps(url, key, new Blob([csv]))));
"""


def output(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
    return done.stdout


@pytest.fixture
def project(tmp_path):
    """A folder with the scripts, and the packages at their locked versions."""
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("Node.js with npm is not installed, so the TypeScript types are not checked.")
    locked, installed = (HERE / "package-lock.json").read_bytes(), MODULES / ".installed-lock"
    if not installed.exists() or installed.read_bytes() != locked:
        output("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", cwd=HERE)
        installed.write_bytes(locked)
    (tmp_path / "node_modules").symlink_to(MODULES)
    for file in (HERE / "package.json", *HERE.glob("*.ts")):
        shutil.copy(file, tmp_path)
    return tmp_path


def test_the_five_steps_compile_and_run(project, team):
    (project / "openapi.json").write_bytes(team.get("/openapi.json").content)
    output(MODULES / ".bin/openapi-typescript", "openapi.json", "-o", "api.ts", cwd=project)
    strictly = ["--strict", "--skipLibCheck", "--target", "es2022", "--module", "nodenext"]
    output(MODULES / ".bin/tsc", *strictly, "five_steps.ts", "every_route.ts", cwd=project)

    defaults = pd.DataFrame(small_rows()).to_csv(index=False)
    node = ["node", "--input-type=module", "--eval", RUN]
    found = json.loads(output(*node, team.url, team.key, defaults, cwd=project))
    forecast = team.read(f"/v1/models/{found['model']}/forecast", horizons="1,3")
    assert found["pds"] == [row["pd"] for row in forecast["rows"]]
    assert found["expectedLoss"] == pytest.approx(found["pds"][0] * 250_000 * 200 * 0.4)
    assert found["meanLoss"] == pytest.approx(found["expectedLoss"], rel=0.03)
    assert found["csvHeader"].startswith("horizon,period,")
