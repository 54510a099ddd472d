BIN := .venv/bin
# The tests of one file stay on one worker, so that they share its fits.
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile
INSTALLED := .venv/.installed

.PHONY: install demo test test-slow lint paper benchmarks notebooks

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@test -x $(BIN)/python || { python=$$(sh scripts/find-python.sh) && "$$python" -m venv .venv; }
	$(BIN)/python -m pip install --quiet --config-settings editable_mode=compat --editable '.[dev,benchmarks]'
	@touch $@

demo: install
	$(BIN)/lbdp demo

test: install
	$(PYTEST)

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: install
	$(BIN)/python benchmarks/paper_tables.py

benchmarks: install
	for name in estimators reader calibration selection competition trials patients sbc real sardinia speed; do $(BIN)/python benchmarks/$$name.py || exit; done

notebooks: install
	$(BIN)/python scripts/run_notebooks.py
