PYTHON ?= python3
BIN = .venv/bin

FIRST_RELEASE = 7104d92

.PHONY: run test lint bench peers random-models lowest upgrade

run: .venv/.run
	$(BIN)/microsim run ultra

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

random-models: .venv/.dev
	NUMBA_BOUNDSCHECK=1 RANDOM_MODELS=$(or $(MODELS),120) $(BIN)/pytest -q -n auto tests/microsim/states/test_random_models.py

# The tests, with the lowest version of each dependency that pyproject.toml allows.
lowest: .venv-lowest/.done
	.venv-lowest/bin/pytest -q $(or $(TESTS),-n auto --maxprocesses 4 --dist loadgroup)

# Installs the first release, uses it, and installs this code over it. It needs the git history.
upgrade:
	$(PYTHON) tests/upgrade.py $(FIRST_RELEASE)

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

# The tools of the tests come second and at their newest, as far as the lowest versions let them.
.venv-lowest/.done: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install -q uv
	.venv-lowest/bin/python -m uv pip install -q --resolution lowest-direct -e ".[app,cluster]"
	.venv-lowest/bin/pip freeze --exclude-editable > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m uv pip install -q --constraint .venv-lowest/lowest.txt -e ".[dev]"
	touch $@

# One at a time, so that a peer that will not install is reported as missing and the rest still run.
.venv-peers/.done: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	-xargs -n 1 .venv-peers/bin/pip install -q < $<
	touch $@
