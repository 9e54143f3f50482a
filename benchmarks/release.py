"""An earlier release of the library, built from the repository's history, as a baseline."""

import os
import shutil
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

from creditcycle.kernel import instruction_set

ROOT = Path(__file__).parents[1]
RELEASE = "d511562"


def built(commit: str) -> Path | None:
    """Its folder under build/, which the first call compiles. None in a shallow clone."""
    folder = ROOT / "build" / f"release-{commit}-{instruction_set()}"
    kernel = folder / "creditcycle" / "kernel"
    if any(kernel.glob("*.so")):
        return folder
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")

    import nanobind

    tools = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    settings = {
        "CMAKE_BUILD_TYPE": "Release",
        "INSTRUCTION_SETS": instruction_set(),
        "Python_EXECUTABLE": sys.executable,
        "nanobind_DIR": nanobind.cmake_dir(),
    }
    configure = ["-S.", "-Bbuild", "-GNinja", *(f"-D{k}={v}" for k, v in settings.items())]
    for arguments in (configure, ["--build", "build"]):
        command, env = ["cmake", *arguments], os.environ | tools
        subprocess.run(command, cwd=folder, env=env, stdout=subprocess.DEVNULL, check=True)
    for module in (folder / "build").glob("*.so"):
        shutil.copy(module, kernel)
    return folder


def output_under(folder: Path, script: Path, *arguments: str) -> str:
    """What a script prints when `creditcycle` is the one in that folder."""
    # Without `site`, the hook of an editable install cannot claim the name first.
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *filter(None, sys.path)])}
    command = [sys.executable, "-S", str(script), *arguments]
    return subprocess.run(command, env=env, stdout=subprocess.PIPE, text=True, check=True).stdout
