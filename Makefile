PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Small matrices gain nothing from threads, which only compete with the workers.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test examples lint wheel docs pages gallery

demo: $(VENV)/installed
	$(BIN)/python -m studies.darcy

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

examples: $(VENV)/installed-dev $(VENV)/installed-examples
	$(BIN)/python -m pytest -q -n 2 -m gallery tests/test_gallery.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/installed
	$(BIN)/python .ci/check_wheel.py

docs: $(VENV)/installed-docs
	$(BIN)/python -m sphinx -q --fail-on-warning --keep-going --fresh-env -d build/doctrees docs build/site
	@echo "The manual is at build/site/index.html"

# These two write into docs/ what its code prints and draws. The gallery also needs ngspice.
pages: $(VENV)/installed-dev
	$(BIN)/python -m tests.pages

gallery: $(VENV)/installed-examples
	$(BIN)/python -m tests.gallery

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "uqflow needs Python 3.11 or later; try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[$*]'
	@touch $@ $(VENV)/installed
