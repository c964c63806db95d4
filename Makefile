# Every target sets up its own virtual environment. docs/contributing.md lists them.
PYTHON ?= python3
VENV ?= .venv
PINS ?= constraints.txt

ifeq ($(OS),Windows_NT)
BIN := $(VENV)/Scripts
else
BIN := $(VENV)/bin
endif
RUN := "$(BIN)/python" -m
INSTALL := $(RUN) pip install --quiet --disable-pip-version-check $(if $(PINS),--constraint $(PINS)) --editable

.PHONY: help reproduce lab test lint notebooks site bench pins

help:
	@echo "make reproduce   the paper's figures, table and claims, in build/reproduction"
	@echo "make lab         open lesson 1 in JupyterLab"
	@echo "make test        all tests, the lessons included"
	@echo "make lint        ruff and mypy"
	@echo "make notebooks   run every lesson into build/notebooks"
	@echo "make site        the lessons and the manual as a static site, in build/site"
	@echo "make bench       time evlab beside its peers"
	@echo "make pins        rewrite constraints.txt from the installed versions"

reproduce: $(VENV)/.has-core
	"$(BIN)/evlab" reproduce --out build/reproduction

lab: $(VENV)/.has-core
	$(RUN) jupyterlab notebooks/01_grid.ipynb $(LAB_FLAGS)

test: $(VENV)/.has-dev
	OPENBLAS_NUM_THREADS=1 $(RUN) pytest -n auto --maxprocesses 4 $(PYTEST_FLAGS)

lint: $(VENV)/.has-dev
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

notebooks: $(VENV)/.has-core
	$(RUN) tools.notebooks run --out build/notebooks

site: $(VENV)/.has-site
	$(RUN) sphinx -W -E -q -c docs -d build/doctrees . build/site

bench: $(VENV)/.has-bench
	$(RUN) benchmarks

pins: $(VENV)/.has-dev $(VENV)/.has-site $(VENV)/.has-bench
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
