PYTHON ?= python3
BIN = .venv/bin

.PHONY: run test lint bench peers

run: .venv/.run
	$(BIN)/microsim run ultra

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.run
	$(BIN)/python -m benchmarks $(SECTIONS)

peers: .venv/.run .venv-peers/.done
	$(BIN)/python -m benchmarks peers

.venv/.run: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

# One at a time, so that a peer that will not install is reported as missing and the rest still run.
.venv-peers/.done: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	-xargs -n 1 .venv-peers/bin/pip install -q < $<
	touch $@
