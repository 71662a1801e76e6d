# Every target sets up what it needs in .venv, with the tested versions of constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= outputs/reproduce
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: install demo test lint wheel-check reproduce pins

install: $(VENV)/.installed

demo: install
	$(BIN)/python train.py +experiment=otm $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(VENV)/.installed-dev
	PYTHON="$(abspath $(BIN))/python" bash .ci/check-install

reproduce: install
	$(if $(DATA),,$(error Name the data folder: make reproduce DATA=DIR))
	$(BIN)/python -m lightning_modules.reproduce "$(DATA)" "$(OUT)" $(ARGS)

pins:
	{ echo "# The versions that the tests passed with. Renew with: make pins"; \
	  $(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//'; } > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@ $(VENV)/.installed
