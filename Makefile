PYTHON ?= python3
BIN = .venv/bin

.PHONY: run test test-oldest lint bench keys

run: .venv/base
	$(BIN)/mse run pomada-industrial --out results/pomada-industrial

test: .venv/dev
	$(BIN)/python -m pytest -n auto --dist loadfile

# The suite on the oldest release of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) scripts/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --quiet -c .venv-oldest/pins.txt -e ".[assess,dev]"
	.venv-oldest/bin/python -m pytest -n auto --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(BIN)/python -m benchmarks

# docs/keys.md and mse/schemas, from the descriptions beside each field, and docs/notices.md.
keys: .venv/base
	$(BIN)/python -m scripts.keys

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/dev: .venv/base
	$(BIN)/python -m pip install --quiet -e ".[assess,dev]"
	touch $@
