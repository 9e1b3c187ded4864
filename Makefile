PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: week test lint docs benchmarks oldest

week: $(VENV)/.installed
	$(BIN)/python scenarios/week_run.py

# Compile the kernels once, rather than in every test process. Keep the files in order, since
# those with the fewest tests are the slowest, and would come last. BLAS threads would only spin.
test: $(VENV)/.installed-dev
	$(BIN)/python -c "from market.warm_up import warm_up; warm_up()"
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

benchmarks: $(VENV)/.installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.hard_days
	$(BIN)/python -m benchmarks.messages --first-seed 82000
	$(BIN)/python -m benchmarks.parties
	$(BIN)/python -m benchmarks.mixed_studies --first-seed 110000

# Prove the lower bounds of pyproject.toml: test with exactly those versions, in a fresh environment.
OLDEST := build/oldest
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[][a-z0-9-]+>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet -c $(OLDEST)/bounds.txt -e ".[dev]"
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/python -m pytest $(TESTS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "twoloop needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@ $(VENV)/.installed
