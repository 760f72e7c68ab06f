# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CYTHON := $(wildcard lbpcore/*.pyx lbpcore/_kernels/*.pyx lbpcore/_kernels/*.pxd)

.PHONY: demo test lint clean

demo: $(VENV)/built
	$(BIN)/poissonlbp demo -o out/demo.png --overwrite

test: $(VENV)/built $(VENV)/has-test
	$(BIN)/python -m pytest

lint: $(VENV)/built $(VENV)/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy

clean:
	rm -rf build dist out $(VENV) *.egg-info lbpcore/*.so lbpcore/_kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade pip

$(VENV)/built: pyproject.toml setup.py $(CYTHON) $(wildcard lbpcore/_kernels/*.h) | $(BIN)/python
	@echo "Installing and compiling; this takes a few minutes the first time."
	$(BIN)/python -m pip install --quiet --editable ".[all]"
	touch $@

# The tools of one dependency group in pyproject.toml.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
