PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test benchmark

example: .venv/installed-plot
	$(BIN)/python examples/quickstart.py

test: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -q --numprocesses 2

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks.compare

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
