PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test soak bench lint check install

demo: .venv/runs
	$(BIN)/tripwatch demo

test: install
	$(BIN)/pytest -n 2 --dist worksteal

soak: install
	$(BIN)/pytest -m soak -s

bench: install
	missed=0; for each in speed storm locality backlog; do $(BIN)/python -m tests.benchmarks.$$each || missed=1; done; exit $$missed

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy deploy/*.py
	$(BIN)/lint-imports

check: lint test

install: .venv/installed

.venv/installed: .venv/runs
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

.venv/runs: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tripwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@
