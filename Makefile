PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := -m pytest -q -n 2 --dist worksteal

.PHONY: app run test lint docs bench figures test-lowest test-install

run: $(VENV)/.installed
	$(BIN)/hydrostoch reliability rihand --seed 1

# On a copy, which is kept for the next time.
app: $(VENV)/.installed-app
	test -d my-study || $(BIN)/hydrostoch init my-study --example rihand
	$(BIN)/hydrostoch app my-study

# Two test processes fill two cores already, and idle BLAS threads would spin on them.
test test-lowest: export OPENBLAS_NUM_THREADS = 1
# The tests start many processes, and without stored bytecode each would compile the sources.
test test-lowest: export PYTHONDONTWRITEBYTECODE =

test: $(VENV)/.installed-test
	$(BIN)/python $(PYTEST)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# A broken link or anchor is a warning, and -W makes every warning an error.
docs: $(VENV)/.installed-docs
	rm -rf site
	$(BIN)/sphinx-build -q -W --keep-going -c docs . site

figures: $(VENV)/.installed
	$(BIN)/python figures/draw.py

# The tests again, on the oldest release of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -oE '[A-Za-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet -c .venv-lowest/lowest.txt -e ".[test]"
	.venv-lowest/bin/python $(PYTEST)

test-install:
	PYTHON=$(PYTHON) .ci/install-check

# The peers get an environment of their own: pywr needs pandas 2, and neither is a dependency.
bench: $(VENV)/.installed .venv-peers/.installed
	$(BIN)/python benchmarks/systems.py
	$(BIN)/python benchmarks/verbs.py
	$(BIN)/python benchmarks/speed.py .venv-peers/bin/python

.venv-peers/.installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -r benchmarks/peers.txt
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
