# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
BIN := .venv/bin
# Many tests start a process of their own, which is a fifth quicker if Python may keep its bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test quick lint docs

demo: .venv/has-hoomsde
	$(BIN)/hoomsde demo

test: .venv/has-test-tools
	$(PYTEST)

# While working: all but the tests marked slow, with kernels kept from one run to the next.
quick: .venv/has-test-tools
	HOOMSDE_TEST_CACHE_DIR=$(CURDIR)/build/kernels $(PYTEST) -m "not slow"

lint: .venv/has-test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails the build: a broken link or anchor, a page that no index lists, a public name without an entry.
docs: .venv/has-docs-tools
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-hoomsde: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-test-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@ .venv/has-hoomsde

.venv/has-docs-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ .venv/has-hoomsde
