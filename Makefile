PYTHON ?= python3
BIN := .venv/bin
PACKAGES := calib drivers migrations service simulator

.PHONY: demo install test lint

demo: install
	$(BIN)/pmtbench demo $(ARGS)

install: .venv/installed

# The tests already fill the cores, so numpy's own threads would only spin.
test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadgroup -q $(if $(LONG),,-m "not long") $(ARGS)

lint: .venv/installed-dev .mypy_path node_modules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/eslint .

node_modules: package.json
	npm install --no-package-lock --no-audit --no-fund --silent
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

# mypy cannot follow the package-dir mapping, so it is shown a folder of links.
.mypy_path:
	mkdir -p $@/pmtbench
	for package in $(PACKAGES); do ln -s ../../$$package $@/pmtbench/$$package; done
