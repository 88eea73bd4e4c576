# Every target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# The tests start hundreds of processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-walkthroughs check bench format

install: .venv/installed

demo: .venv/installed
	@$(BIN)/mme-loadgen demo

test: .venv/installed-dev
	$(PYTEST) -m 'not walkthrough' $(ARGS)

test-walkthroughs: .venv/installed-dev
	$(PYTEST) -m walkthrough $(ARGS)

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	@echo "Installing into .venv and compiling the kernels (once; two or three minutes)" >&2
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(INSTALL) --editable .
	@$(BIN)/python -c 'from mme.offline.warmup import compile_kernels; compile_kernels()' & \
	 $(BIN)/python -c 'from mme.online.warmup import compile_kernels; compile_kernels()' && wait $$!
	@touch $@

.venv/installed-dev: .venv/installed
	@echo "Installing the test tools into .venv" >&2
	@$(INSTALL) --editable '.[dev]'
	@touch $@
