PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LINKS := $(addprefix tanklab/,analysis gui instruments sim)

# Compiling every module would be most of the install. Python compiles those that are used, and keeps them.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow check docs

demo: $(VENV)/.product
	$(BIN)/tanklab demo

# Three processes keep two cores busy, as many tests wait for an emulator.
test: $(VENV)/.development
	$(BIN)/python -m pytest -n 3 --dist worksteal -m "not slow"

test-slow: $(VENV)/.development
	$(BIN)/python -m pytest -n 3 --dist worksteal -m slow

check: $(VENV)/.development | $(LINKS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_imports.py
	$(BIN)/mypy

# Fails on a broken link or anchor, and on a page that the navigation lacks.
docs: $(VENV)/.development | $(LINKS)
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m mkdocs build

# mypy and the API reference follow these. The install makes them too; see setup.py.
$(LINKS): | $(VENV)/.development
	test -e $@ || ln -s ../$(@F) $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.development: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ $(VENV)/.product
