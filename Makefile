PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST ?= build/oldest
TESTS ?= -n auto --maxprocesses 4 --dist worksteal
# Tests and studies start many interpreters, each of which would compile every library again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: compare test test-slow test-all test-oldest bounds lint docs notebooks benchmarks

compare: $(VENV)/.core
	$(BIN)/d2dsim compare quickstart --intervals 1s,2s,5s,10s,20s,50s --replications 20 --out runs/quickstart

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -m 'not slow' $(TESTS)

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -q -m slow $(TESTS)

test-all: $(VENV)/.test
	$(BIN)/python -m pytest -q $(TESTS)

# With a cache of its own, since two versions of Numba overwrite each other's.
test-oldest: $(OLDEST)/.test
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/python -m pytest -q $(TESTS)

# Quick, since nothing is installed: it only shows that the lowest versions go together.
bounds: | $(BIN)/pip
	$(BIN)/python .ci/oldest.py > $(VENV)/bounds.txt
	$(BIN)/pip install --quiet --dry-run --ignore-installed --requirement $(VENV)/bounds.txt

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/circles.py

docs: $(VENV)/.dev
	$(BIN)/python docs/generate.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

notebooks: $(VENV)/.dev
	$(BIN)/python analysis/run_all.py $(ONLY)

benchmarks: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "d2dsim needs Python 3.11 or newer; name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[test]'
	@touch $(VENV)/.core $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $(VENV)/.core $(VENV)/.test $@

$(OLDEST)/.test: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --no-compile --requirement $(OLDEST)/bounds.txt --editable '.[test]'
	@touch $@
