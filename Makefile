PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
BENCHMARK := $(BIN)/python -m ax_convex.benchmark

.PHONY: demo test slow-test lint tutorials docs figures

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

# Builds the manual as a site. A broken link fails it.
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	@echo "Open build/site/docs/index.html"

# Reprints the headline benchmarks. Pass SWEEPS=folder and CORPUS=folder to add the real data.
# If it is stopped, it goes on from there the next time.
figures: $(READY)
	$(BENCHMARK) suite --resume --quick --seeds 7 --curves held-out
	$(BENCHMARK) audit race --resume $(if $(SWEEPS),--sweeps $(SWEEPS))
	$(if $(CORPUS),$(BENCHMARK) corpus families --resume --corpus $(CORPUS))

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
