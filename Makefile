# Every target makes its own virtual environment and builds the engine first.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
CYTHON := $(wildcard accelerate/*/*.pyx accelerate/*/*.pxd wcfs_sim/_workloads/*.pyx)
ENGINE := $(CYTHON) $(wildcard accelerate/*/*.h) setup.py pyproject.toml
ENGINE_TESTS := tests/accelerate $(addprefix tests/,project/test_first_drafts.py \
	systems/test_resume_costs.py policies/test_backfilling.py policies/test_decisions.py \
	policies/test_own_policies.py policies/test_ways_to_write.py)

.PHONY: demo quick test thorough lint docs sanitize package lowest bench intervals clean

demo: $(VENV)/built
	@$(BIN)/wcfs run examples/paper.toml --jobs 1e7 --plot demo.png --y delta
	@echo "The plot is in demo.png"

quick: $(VENV)/with-test
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test: $(VENV)/with-test
	$(BIN)/pytest -q -n auto --dist worksteal

# With more generated examples, and with the costliest runs at their full length.
thorough: $(VENV)/with-test
	WCFS_THOROUGH=1 WCFS_EXAMPLES=100 $(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(CYTHON)
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build
	@echo "The manual is in build/site"

# The engine's tests, on a second build with bounds checks and the sanitizers. Needs GCC.
sanitize: $(VENV)/with-test
	WCFS_SANITIZE=1 $(BIN)/python setup.py -q build -b build/checked --build-lib build/checked/site
	export PYTHONPATH=$(CURDIR)/build/checked/site WCFS_EXAMPLES=8 ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) && \
	$(BIN)/python -P -c "import wcfs_sim.accelerate.cores.base as core; assert 'checked' in core.__file__" && \
	$(BIN)/pytest -q -n auto --capture=sys $(ENGINE_TESTS)

package: $(VENV)/with-test
	.ci/package $(BIN)/python

# The main job, on the oldest versions that pyproject.toml allows.
lowest: | $(BIN)/python
	.ci/lowest $(BIN)/python

bench: $(VENV)/with-bench
	$(BIN)/python benchmarks/speed.py $(ARGS)

intervals: $(VENV)/built
	$(BIN)/python benchmarks/intervals.py $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info accelerate/*/*.so wcfs_sim/_workloads/*.so demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(ENGINE) | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# An extra's requirements alone: installing the project again would build it again.
$(VENV)/with-%: pyproject.toml | $(VENV)/built
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('$<', 'rb'))['project']; \
		print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install -q -r $@.txt
	touch $@
