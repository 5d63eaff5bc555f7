PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test check

demo: .venv/.installed
	$(BIN)/phyloweave run examples/genes --out results/demo
	$(BIN)/phyloweave compare results/demo/species.nwk examples/true.nwk

test: .venv/.installed-dev
	$(BIN)/python -m pytest -q --numprocesses 2 --dist loadfile

check: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]' --no-compile
	@# On every core, and for good even where Python writes no bytecode. Some libraries ship bad files.
	-$(BIN)/python -m compileall -qq -j 0 .venv/lib
	touch $@ .venv/.installed
