PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint tutorials

demo: $(READY)
	$(BIN)/python tutorials/demo.py

test: $(READY)
	$(BIN)/pytest -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# SAVE=1 stores the new outputs in the notebooks, which needs Chrome or Chromium.
tutorials: $(READY)
	$(BIN)/python tutorials/run.py $(if $(SAVE),--save)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
