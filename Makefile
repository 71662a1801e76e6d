# Every target sets up what it needs in .venv, with the tested versions of constraints.txt.
IS_SUPPORTED := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))'
NEEDS := gpricing needs Python 3.11 to 3.13
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p $(IS_SUPPORTED) 2>/dev/null && echo $$p && exit; done; echo python3)
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= outputs/reproduce
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
CHECK_VENV := $(BIN)/python $(IS_SUPPORTED) || \
	{ echo "$(NEEDS), but $(VENV) was made with another. Delete $(VENV) and try again." >&2; exit 1; }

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
	  $(BIN)/python -m pip freeze --exclude-editable | sed 's/+[a-z0-9.]*$$//'; } > constraints.txt

# Debian's venv fails halfway without python3-venv, and its python would pass for a finished one.
$(BIN)/python:
	@$(PYTHON) $(IS_SUPPORTED) || { echo "$(NEEDS), and $(PYTHON) is not one of them." \
	  "Name one that is, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@$(CHECK_VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@$(CHECK_VENV)
	$(INSTALL) --editable ".[dev]"
	touch $@ $(VENV)/.installed
