PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

# Installs the locked dependencies, and compiles the kernel if its sources changed.
install: $(BIN)/uv
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/uv sync --quiet --frozen --inexact --python $(BIN)/python

demo: install
	$(BIN)/creditcycle demo

test: install
	$(BIN)/pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
