PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := pytest -q --numprocesses 2 --dist loadfile

.PHONY: demo test test-lowest benchmarks dist docs

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(ONE_THREAD) $(BIN)/$(PYTEST) $(TESTS)

# Its own kernel cache, because two versions of numba overwrite each other's. The oldest
# matplotlib calls pyparsing by names that are now deprecated.
test-lowest: $(LOWEST)/installed
	$(ONE_THREAD) NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels $(LOWEST)/bin/$(PYTEST) \
		-W ignore::pyparsing.warnings.PyparsingDeprecationWarning $(TESTS)

dist: .venv/installed-dev
	$(BIN)/python -m build

docs: .venv/installed-docs
	$(BIN)/mkdocs build
	@echo "Open build/site/index.html in a browser."

benchmarks: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install --quiet --prefer-binary --editable ".[$*]"
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/floors.py > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt --editable ".[dev]"
	touch $@
