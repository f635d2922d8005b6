PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
BENCHMARK := $(BIN)/python -m ax_convex.benchmark
REAL_CURVES := --learning-curves results/learning_curves.csv

.PHONY: demo test slow-test lint tutorials figures

demo: $(READY)
	$(BIN)/python tutorials/demo.py

test: $(READY)
	$(BIN)/pytest -n 2

slow-test: $(READY)
	$(BIN)/pytest -n 2 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# SAVE=1 stores the new outputs in the notebooks, which needs Chrome or Chromium.
tutorials: $(READY)
	$(BIN)/python tutorials/run.py $(if $(SAVE),--save)

# Reprints the benchmarks that need no data from elsewhere. If it is stopped, it goes on from there the next time.
figures: $(READY)
	$(BIN)/pip download --quiet --no-deps --dest results lcdb==0.1.0
	$(BENCHMARK) lcdb --lcdb results/lcdb-0.1.0.tar.gz
	$(BENCHMARK) sweeps calibration --resume $(REAL_CURVES)
	$(BENCHMARK) suite learning --resume --quick --seeds 7 --curves held-out $(REAL_CURVES)
	$(BENCHMARK) learning --resume --quick --seeds 7 --learning-curves results/learning_curves_unseen.csv

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
