# Every target first creates the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
JOBS ?= 2

.PHONY: demo test lint bench notebooks api examples

demo: $(VENV)/.runtime  ## fit real oil prices both ways, compare, and plot the trend
	$(BIN)/python -m pmodels demo --out demo --overwrite

test: $(VENV)/.development  ## SLOW=1 adds the tests that simulate, start processes or run long
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(JOBS) --dist loadfile --no-loadscope-reorder \
		$(if $(SLOW),,-m "not slow") $(TESTS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.development  ## PYTHON and VENV choose the PyMC stack
	$(BIN)/python -m benchmarks

notebooks: $(VENV)/.development  ## NOTEBOOKS=--quick runs them with few draws, and stores nothing
	$(BIN)/python -m notebooks.run $(or $(NOTEBOOKS),--write)

api: $(VENV)/.development  ## rebuild docs/api.md from the docstrings
	$(BIN)/python -m docs.build_api

examples: $(VENV)/.development  ## rerun the manual's examples, and store their outputs and pictures
	$(BIN)/python -m docs.build_examples

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[test,lint,notebooks]"
	touch $@ $(VENV)/.runtime
