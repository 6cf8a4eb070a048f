PYTHON ?= python3
BIN = .venv/bin
MUTMUT = $(abspath $(BIN))/mutmut

FIRST_RELEASE = 7104d92

.PHONY: run test slow lint site manual bench countries peers random-models mutants lowest upgrade

run: .venv/.run
	$(BIN)/microsim run ultra

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

slow: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup -m slow

site: .venv/.dev
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d build/doctrees . build/site

manual: .venv/.dev
	$(BIN)/python docs/reference.py
	$(BIN)/python docs/gallery.py
	$(BIN)/python docs/outputs.py

random-models: .venv/.dev
	NUMBA_BOUNDSCHECK=1 RANDOM_MODELS=$(or $(MODELS),120) $(BIN)/pytest -q -n auto tests/microsim/states/test_random_*.py \
	  tests/microsim/states/test_shared_runs.py

# Makes small faults in a copy of some modules, one at a time, and shows those that the tests miss:
#     make mutants MODULES="microsim/analysis/*.py" TESTS=tests/microsim/analysis
# mutmut leaves decorated functions alone, and so kernels and properties.
mutants: .venv/.mutants
	$(if $(and $(MODULES),$(TESTS)),,$(error Give MODULES, the files to mutate, and TESTS, the tests to run))
	rm -rf build/mutants
	mkdir -p build/mutants
	cp -Rp microsim cohorts docs tests pyproject.toml build/mutants
	{ printf '[mutmut]\nsource_paths = microsim\n  cohorts\nalso_copy = docs\nuse_git_change_detection = false\n'; \
	  echo 'only_mutate ='; printf '  %s\n' $(MODULES); \
	  echo 'pytest_add_cli_args_test_selection ='; printf '  %s\n' $(TESTS); } > build/mutants/setup.cfg
	cd build/mutants && $(MUTMUT) run --max-children $(or $(PROCESSES),1)
	cd build/mutants && $(MUTMUT) results | awk -F: '/survived|no tests/ {print $$1}' | xargs -r -n 1 $(MUTMUT) show

# The tests, with the lowest version of each dependency that pyproject.toml allows.
lowest: .venv-lowest/.done
	.venv-lowest/bin/pytest -q $(or $(TESTS),-n auto --maxprocesses 4 --dist loadgroup)

# Installs the first release, uses it, and installs this code over it. It needs the git history.
upgrade:
	$(PYTHON) tests/upgrade.py $(FIRST_RELEASE)

bench: .venv/.run
	$(BIN)/python -m benchmarks $(SECTIONS) $(if $(AGAINST),--against $(AGAINST))

# Fits the national model to 29 countries, and writes the manual's tables. WHO= names a folder of WHO's files.
countries: .venv/.run
	$(BIN)/python docs/countries.py $(WHO)

peers: .venv/.run .venv-peers/.done
	$(BIN)/python -m benchmarks peers

.venv/.run: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: .venv/.run
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

.venv/.mutants: .venv/.dev
	$(BIN)/pip install -q "mutmut>=3.10,<4"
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
