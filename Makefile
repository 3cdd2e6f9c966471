PYTHON ?= python3
BIN := .venv/bin
# Tests skip what needs an extra that is not installed. EXTRAS=dev installs them all.
EXTRAS ?= test

.PHONY: train test setup lint floors

train: setup
	$(BIN)/mtrl train $(ARGS)

test: setup
	$(BIN)/pytest -n auto --dist worksteal $(ARGS)

setup: .venv/installed-$(EXTRAS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# The tests, with the oldest dependencies that pyproject.toml allows.
floors:
	$(PYTHON) -m venv --clear .venv-floors
	$(PYTHON) .ci/floors.py $(ALSO) > .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --no-compile -c .venv-floors/floors.txt --editable '.[test]'
	.venv-floors/bin/pytest -n auto --dist worksteal $(ARGS)

.venv/installed-%: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@

# It takes minutes, so CI leaves it out. Its tests need no torch.
.PHONY: mutants
mutants: .mutants/venv/installed
	.mutants/venv/bin/python tests/mutation/run.py $(ARGS)

.mutants/venv/installed: constraints.txt Makefile
	$(PYTHON) -m venv .mutants/venv
	.mutants/venv/bin/pip install --quiet --constraint constraints.txt \
		mutmut==3.10.0 cma gymnasium hypothesis moocore numpy pytest safetensors scipy
	touch $@
