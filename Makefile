PYTHON ?= python3
BIN = .venv/bin
# The tests run one process for each core, so BLAS must not start threads of its own.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
COMPILE = $(BIN)/python -c "from pulsemorph.tracking.execution.warm_up import compile_track_kernels as run; run()"

.PHONY: demo test test-slow lint bench validate schemas

demo: .venv/installed
	$(BIN)/pulsemorph demo

test: .venv/installed-dev
	$(PYTEST) -n auto --maxprocesses 4 --dist loadfile

test-slow: .venv/installed-dev
	$(PYTEST) -n auto --maxprocesses 4 -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

validate: .venv/installed-dev
	$(BIN)/python -m benchmarks.validation

schemas: .venv/installed
	$(BIN)/python data_schemas/generate.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(COMPILE)
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(COMPILE)
	touch $@ .venv/installed
