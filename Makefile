PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-servers lint lowest sanitize bench docs

# Modules are compiled when first imported. They are kept even under PYTHONDONTWRITEBYTECODE, or
# every process would take ten seconds to start.
$(BIN)/uv:
	$(PYTHON) -m venv .venv
	cd .venv/lib/python*/site-packages && echo 'import sys; sys.dont_write_bytecode = False' > bytecode.pth
	$(BIN)/python -m pip install --quiet uv

# Installs the locked dependencies, and compiles the kernel if its sources changed. The build also
# links these folders into the service's package, but uv skips a build that it has in its cache.
install: $(BIN)/uv
	@for name in app worker migrations; do ln -sfn ../../$$name src/creditcycle_service/$$name; done
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/uv sync --quiet --frozen --inexact --python $(BIN)/python

demo: install
	$(BIN)/creditcycle demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not own_servers"

# The rest of the tests. Each starts whole services of its own, and most kill parts of them.
test-servers: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m own_servers

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests on the lowest version of each dependency that pyproject.toml allows and that has a wheel.
LOWEST := build/lowest
lowest: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		pyproject.toml > $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --requirements $(LOWEST)/versions.txt --group dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/uv build --quiet --wheel --no-build-isolation -o $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --no-deps $(LOWEST)/*.whl
	$(LOWEST)/bin/pytest $(TESTS)

# The kernels' tests under AddressSanitizer and UBSan. SETS='portable;avx2' checks other builds.
SETS ?= $(shell $(BIN)/python -c 'from creditcycle import kernel; print(kernel.available()[0])')
sanitize: install
	PATH="$(CURDIR)/$(BIN):$$PATH" cmake -S . -B build/sanitized -G Ninja --log-level=WARNING \
		-DSANITIZE=ON -DINSTRUCTION_SETS='$(SETS)' -DPython_EXECUTABLE="$(CURDIR)/$(BIN)/python" \
		-Dnanobind_DIR="$$($(BIN)/python -m nanobind --cmake_dir)"
	MAKEFLAGS= $(BIN)/ninja -C build/sanitized --quiet
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 SANITIZED_BUILD=build/sanitized \
		$(BIN)/python -m pytest -p tests.sanitized --capture=sys

BENCHMARKS ?= score_driven state_space recommended_model many_series warm_backtest losses tail_sampling provisions scoring polling install
bench: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/uv sync --quiet --frozen --inexact --group bench --python $(BIN)/python
	@echo '| Work | Ours | Baseline | Ratio | Must reach | Aim | |'
	@for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit 1; done

# Every page is read again each time, or a link to a heading that has gone would pass unnoticed.
docs: install
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/uv sync --quiet --frozen --inexact --group docs --python $(BIN)/python
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo 'Open $(CURDIR)/build/docs/index.html'
