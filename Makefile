PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE
# The newest that numba supports.
NEWEST_PYTHON := 3.15
PACKAGES := actuator channel controller emulator examples plant protocol

# The install links each file by name, so it is done again whenever the list of files changes.
FILES := $(shell find $(PACKAGES) -type f -not -path '*/__pycache__/*' | LC_ALL=C sort | cksum | cut -d' ' -f1)
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check \
	--config-settings editable_mode=strict --editable

.PHONY: demo test lint docs tutorial-pictures
.PHONY: test-slow test-docs test-install test-containers test-soak test-newest bench clean

demo: .venv/base-$(FILES)
	$(BIN)/wncs run examples/two-plants.toml --report

test: MARKERS := not slow
test-slow: MARKERS := slow
test test-slow: export OPENBLAS_NUM_THREADS := 1
test test-slow: .venv/dev-$(FILES)
	$(BIN)/python -P tests/compile_ahead.py
	$(BIN)/python -P -m pytest --quiet -rfEs -m "$(MARKERS)" \
		--numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/dev-$(FILES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs-$(FILES)
	$(BIN)/python -P -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site
	@echo "Open site/index.html in a browser."

tutorial-pictures: .venv/dev-$(FILES)
	$(BIN)/python tests/docs/run_snippets.py docs/tutorial.md --keep build
	cp build/tutorial/power/sweep.png docs/images/tutorial-power.png
	cp build/tutorial/angles.png docs/images/tutorial-angles.png

test-docs: .venv/dev-$(FILES)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python tests/docs/run_snippets.py

test-install test-containers test-soak: test-%: .venv/dev-$(FILES)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -P -m pytest --quiet --timeout 1500 tests/$*

test-newest: BIN := .venv/conda-$(NEWEST_PYTHON)/bin
test-newest:
	test -x $(BIN)/python || micromamba create --quiet --yes --prefix "$(abspath $(BIN)/..)" \
		--override-channels --channel conda-forge python=$(NEWEST_PYTHON) pip
	$(INSTALL) . pytest pytest-asyncio pytest-timeout pytest-xdist
	$(BIN)/python -P -m pytest --quiet --numprocesses auto --maxprocesses 4 \
		tests/runtime/test_pinned_digests.py tests/plugins/test_other_pythons.py

bench: .venv/bench-$(FILES)
	for name in zmq_loop sample_rates shm_loop real_time local_loop loops fmu_step growth footprint paper report watch; do \
		$(BIN)/python benchmarks/$$name.py || exit; done

clean:
	rm -rf .venv build dist site *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/base-$(FILES): pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; the first time takes a minute or two."
	$(INSTALL) .
	@rm -f .venv/base-* && touch $@

.venv/dev-$(FILES) .venv/bench-$(FILES) .venv/docs-$(FILES): .venv/%-$(FILES): pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; the first time takes a minute or two."
	$(INSTALL) '.[$*]'
	@rm -f .venv/base-* .venv/$*-* && touch $@ .venv/base-$(FILES)
