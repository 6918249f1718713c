# Needs only Python 3.11 or later. Python's packages go into .venv, at the locked versions.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOCK := requirements-dev.lock
READY := $(VENV)/.ready
BYTECODE := $(VENV)/.bytecode
PYTEST := $(BIN)/pytest --dist loadfile --no-loadscope-reorder

# The tests start about a hundred interpreters. With no bytecode kept, each would spend seconds
# on compiling the packages that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help run test check docs soak quality bench lint format setup lock clean programs kernels

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /make \1 - /p' Makefile

run: $(READY) ## Stream the world's cities through a local Kafka, and keep serving
	@exec $(BIN)/kcenter demo $(ARGS)

# Five processes keep two cores busy, since many tests spend most of their time waiting.
test: programs ## Run every check and test, after installing what they need; ARGS goes to pytest
	@$(MAKE) --no-print-directory -j 2 kernels lint docs $(BYTECODE)
	$(PYTEST) -n 5 $(ARGS)

check: $(READY) ## Run lint and the tests that need no service; ARGS goes to pytest
	@$(MAKE) --no-print-directory -j 2 kernels lint $(BYTECODE)
	$(PYTEST) -n 2 tests/core tests/service $(ARGS)

docs: $(READY) ## Build the manual into site/; a broken link fails it
	$(BIN)/mkdocs build --strict

soak: $(READY) ## Count 10 million points through 100 faults; ARGS="--seed 2" draws others
	$(BIN)/python -m tests.faults $(ARGS)

quality: $(READY) ## Hold answers against known optima; ARGS names suites
	@$(BIN)/pip install --quiet --disable-pip-version-check -r benchmarks/peers.txt -c $(LOCK)
	$(BIN)/python -m benchmarks.quality $(ARGS)

bench: $(READY) ## Measure speed beside peers, which it installs; ARGS names suites
	@$(BIN)/pip install --quiet --disable-pip-version-check -r benchmarks/peers.txt -c $(LOCK)
	$(BIN)/python -m benchmarks.speed $(ARGS)

lint: $(READY) ## Check style, types and imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY) ## Format the code, and mend what ruff can
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

setup: $(READY) ## Make .venv

lock: $(READY) ## Bring the lock in step with pyproject.toml; ARGS=--upgrade moves versions
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --quiet \
		--native-tls --no-annotate --custom-compile-command 'make lock' -o $(LOCK) $(ARGS)

clean: ## Remove .venv and the tools' caches
	rm -rf $(VENV) dist site .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

# Chromium, Prometheus, curl and wget, from apt or Homebrew.
programs: $(READY)
	@$(BIN)/python -m tests.support.programs

# Compiled before the tests, or each of their processes would compile its own.
kernels: $(READY)
	$(BIN)/python deploy/compile_kernels.py

# Likewise the modules that the tests import. The tests' own run reports one that is broken.
$(BYTECODE): $(READY)
	@$(BIN)/pytest --collect-only > /dev/null || true
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Set PYTHON to 3.11 or later.")'
	$(PYTHON) -m venv $(VENV)

# This only adds what is missing or out of date, so a venv that is in use keeps working.
$(READY): $(LOCK) | $(BIN)/pip
	@echo "Installing the locked packages into $(VENV)."
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --no-deps -r $(LOCK)
	@test -x $(BIN)/kcenter || $(BIN)/pip install --quiet --disable-pip-version-check --no-deps -e .
	@touch $@
