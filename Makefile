# Every target first installs what it needs into .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt --editable

.PHONY: demo test test-quick test-install lint

demo: .venv/installed .venv/kernels
	$(BIN)/flexbid demo demo

test: .venv/installed-dev .venv/kernels
	$(BIN)/pytest -n 2 --dist loadgroup

test-quick: .venv/installed-dev .venv/kernels
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test-install: .venv/installed-dev
	$(BIN)/pytest -n 2 -m install

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# numba notices an edit to a cached kernel's own file, but not to a file that it calls into.
.venv/kernels: $(shell find optimization -name '*.py') data/fleet.py | $(BIN)/pip
	@find optimization -name '*.nb[ic]' -delete && touch $@

# pip is the last thing that venv writes, so a half-made environment is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "flexbid needs Python 3.11 or newer, but '$(PYTHON) --version' says: $$($(PYTHON) --version 2>&1)" >&2; \
		echo "Name a newer one, as in: make PYTHON=python3.12 $(MAKECMDGOALS)" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed
