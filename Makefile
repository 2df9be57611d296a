PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST = $(VENV)-oldest
OLDEST_PYTHON ?= $(shell command -v python$$(sed -n 's/^python_requires = >=//p' setup.cfg) || echo $(PYTHON))
# What leans hardest on the libraries: parsing, CVXPY's atoms, Pyomo's interfaces, Numba's cache and Clarabel.
OLDEST_TESTS = tests/formats tests/model tests/presolve tests/paper/test_presolve.py tests/modeling tests/relaxations/test_conic_faults.py \
	tests/runtime/test_kernel_cache.py tests/solving/test_known_answers.py tests/test_neighbours.py tests/test_sampler_starts.py \
	tests/test_pickles.py

.PHONY: demo test test-oldest lint benchmark campaign

demo: $(VENV)/has-package
	$(BIN)/python examples/maxcut.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest --numprocesses 2

test-oldest: $(OLDEST)/has-pins
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/python -m pytest --numprocesses 2 --disable-warnings $(OLDEST_TESTS)

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/has-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

campaign: $(VENV)/has-test
	$(BIN)/python -m pytest --numprocesses 2 -m long
	$(BIN)/python -m campaign $(ARGS)
	$(BIN)/python -m campaign --rows $(ARGS)
	$(BIN)/python -m campaign.decimal_twins
	$(BIN)/python -m campaign.sparse
	$(BIN)/python -m campaign.cones
	$(BIN)/python -m campaign.lp_trees

$(OLDEST)/has-pins: setup.cfg .ci/oldest.py
	$(OLDEST_PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/pins.txt --editable ".[dimod,plot]" pytest pytest-xdist pandas
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
