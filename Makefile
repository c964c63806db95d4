# Every target sets up its own virtual environment. docs/contributing.md lists them.
PYTHON ?= python3
VENV ?= .venv
PINS ?= constraints.txt
LOWEST ?= build/lowest
TESTS := not slow and not full

ifeq ($(OS),Windows_NT)
SCRIPTS := Scripts
else
SCRIPTS := bin
endif
BIN := $(VENV)/$(SCRIPTS)
RUN := "$(BIN)/python" -m
INSTALL := $(RUN) pip install --quiet --disable-pip-version-check $(if $(PINS),--constraint $(PINS)) --editable

.PHONY: help reproduce lab test test-all test-lowest lint notebooks site bench wheels pins

help:
	@echo "make reproduce   the paper's figures, table and claims, in build/reproduction"
	@echo "make lab         open lesson 1 in JupyterLab"
	@echo "make test        the tests and the lessons"
	@echo "make test-all    the same, the longer tests, and the PGLib and SimBench grids (755 MB)"
	@echo "make test-lowest the tests on the oldest versions that pyproject.toml allows"
	@echo "make lint        ruff, mypy and the import layers"
	@echo "make notebooks   run every lesson into build/notebooks"
	@echo "make site        the lessons and the manual as a static site, in build/site"
	@echo "make bench       time evlab beside its peers"
	@echo "make wheels      check that the install needs no compiler on Linux, Windows or either Mac"
	@echo "make pins        rewrite constraints.txt from the installed versions"

reproduce: $(VENV)/.has-core
	"$(BIN)/evlab" reproduce --out build/reproduction

lab: $(VENV)/.has-core
	$(RUN) jupyterlab notebooks/01_grid.ipynb $(LAB_FLAGS)

test: $(VENV)/.has-dev
	OPENBLAS_NUM_THREADS=1 $(RUN) pytest -n auto --maxprocesses 4 -m "$(TESTS)" $(PYTEST_FLAGS)

test-all: TESTS := not slow
test-all: $(VENV)/.has-pglib $(VENV)/.has-simbench test

test-lowest:
	$(PYTHON) -m venv --clear "$(LOWEST)"
	"$(LOWEST)/$(SCRIPTS)/python" -m pip install --quiet --disable-pip-version-check uv
	"$(LOWEST)/$(SCRIPTS)/python" -m uv pip install --quiet --resolution lowest-direct --editable ".[dev]"
	OPENBLAS_NUM_THREADS=1 "$(LOWEST)/$(SCRIPTS)/python" -m pytest -n auto --maxprocesses 4 $(PYTEST_FLAGS)

lint: $(VENV)/.has-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	"$(BIN)/lint-imports" --no-cache

notebooks: $(VENV)/.has-simbench
	$(RUN) tools.notebooks run --out build/notebooks

site: $(VENV)/.has-site
	$(RUN) sphinx -W -E -q -c docs -d build/doctrees . build/site

bench: $(VENV)/.has-bench
	$(RUN) benchmarks

wheels: $(VENV)/.has-wheels
	$(RUN) tools.wheels

pins: $(addprefix $(VENV)/.has-,dev pglib simbench site bench wheels)
	$(RUN) tools.pins

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'evlab needs Python 3.11 or later. Name one, as in: make test PYTHON=python3.11')"
	$(PYTHON) -m venv "$(VENV)" || { rm -f "$@"; exit 1; }

$(VENV)/.has-core: pyproject.toml $(PINS) | $(VENV)/pyvenv.cfg
	@echo "Installing evlab into $(VENV). The first time takes a few minutes."
	$(INSTALL) .
	@touch "$@"

$(VENV)/.has-%: pyproject.toml $(PINS) | $(VENV)/pyvenv.cfg
	@echo "Installing evlab[$*] into $(VENV). The first time takes a few minutes."
	$(INSTALL) ".[$*]"
	@touch "$@" "$(VENV)/.has-core"
