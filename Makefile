PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

TEST_ENV := OPENBLAS_NUM_THREADS=1
# pip compiles the modules of every install but an editable one.
BYTECODE := $(BIN)/python -m compileall -q subgroupsurv

.PHONY: run test export check-exports lint test-notebooks test-python docs studies bench

run: $(VENV)/.installed
	$(BIN)/python -m subgroupsurv

test: $(VENV)/.installed-dev
	$(MAKE) --jobs 3 check-exports lint test-notebooks
	$(MAKE) test-python

export: $(VENV)/.installed-dev
	$(BIN)/nbdev-export

check-exports: $(VENV)/.installed-dev
	$(BIN)/python tests/check_exports.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/mypy

test-notebooks: $(VENV)/.installed-dev
	$(TEST_ENV) SUBGROUPSURV_PROFILE=quick $(BIN)/nbdev-test

test-python: $(VENV)/.installed-dev
	$(TEST_ENV) $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

docs: $(VENV)/.installed-dev
	$(BIN)/smalldocs render . --strict

# One notebook at a time, so that timings do not disturb each other.
studies: $(VENV)/.installed-dev
	SUBGROUPSURV_PROFILE=full $(BIN)/nbdev-test nbs/studies --skip-file-re speed_peers --save --n-workers 0 --cell-timeout 0

# Needs Linux, and R with survival, cmprsk, partykit and coin. The Python peers live apart, since lifelines holds pandas back.
bench: $(VENV)/.installed-dev .cache/peers/.installed
	SUBGROUPSURV_PROFILE=full SUBGROUPSURV_PEER_PYTHON="$(CURDIR)/.cache/peers/bin/python" \
		$(BIN)/nbdev-test nbs/studies --file-glob 'speed_*.ipynb' --save --n-workers 0 --cell-timeout 0 --verbose

.cache/peers/.installed:
	$(PYTHON) -m venv .cache/peers
	.cache/peers/bin/python -m pip install --quiet lifelines scikit-survival statsmodels survival
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BYTECODE)
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BYTECODE)
	touch $@ $(VENV)/.installed
