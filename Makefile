PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs

demo: $(VENV)/.installed
	$(BIN)/gobmd demo

# The workers share the cores, so more threads in BLAS would only wait for each other.
test test-slow: export OPENBLAS_NUM_THREADS = 1

# The tests start hundreds of interpreters, and each should find its code compiled.
# Many tests wait for those, so three workers keep two cores busy.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q gobmd_cplex
	$(BIN)/gobmd compile
	$(BIN)/pytest -n 3 -q --dist worksteal -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 -q --dist worksteal -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Any warning, such as for a broken link, is an error.
docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky --conf-dir docs . build/html
	@echo "Open build/html/index.html"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: setup.cfg setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
