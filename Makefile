PYTHON ?= python3
BIN = .venv/bin
# The tests run one process for each core, so BLAS must not start threads of its own.
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
COMPILE = $(BIN)/python -c "from pulsemorph.tracking.execution.warm_up import compile_track_kernels as run; run()"

.PHONY: demo test test-slow lint docs notebooks bench validate schemas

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

docs: .venv/installed-docs
	rm -rf docs/_build/html docs/_build/doctrees docs/reference/generated
	$(BIN)/sphinx-build --fail-on-warning --quiet --doctree-dir docs/_build/doctrees docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

notebooks: .venv/installed-dev
	$(BIN)/python notebooks/store_outputs.py notebooks/*.ipynb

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

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@
