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

MODULES = {f"creditcycle.kernel._{name}": BUILT[name] for name in CHECKED}
MODULES["creditcycle_service._json_kernel"] = BUILT["json_kernel"]
for name, path in MODULES.items():
    spec = spec_from_file_location(name, path)
    sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])


def pytest_collection_modifyitems(items):
    def instruction_set(item):
        return getattr(item, "callspec", None) and item.callspec.params.get("instruction_set")

    items[:] = [
        item
        for item in items
        if instruction_set(item) in CHECKED or item.get_closest_marker("json_kernel")
    ]
