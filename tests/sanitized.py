"""A pytest plugin for `make sanitize`: the kernels' own tests, on the build with sanitizers."""

import os
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from creditcycle import kernel

BUILD = Path(os.environ["SANITIZED_BUILD"])
BUILT = {path.name.split(".")[0][1:]: path for path in BUILD.glob("_*.so")}
CHECKED = [name for name in kernel.available() if name in BUILT]
assert CHECKED, f"{BUILD} has no kernel that this machine runs"

for name in CHECKED:
    spec = spec_from_file_location(f"creditcycle.kernel._{name}", BUILT[name])
    sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])


def pytest_collection_modifyitems(items):
    def instruction_set(item):
        return getattr(item, "callspec", None) and item.callspec.params.get("instruction_set")

    items[:] = [item for item in items if instruction_set(item) in CHECKED]
