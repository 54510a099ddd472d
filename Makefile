BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2
INSTALLED := .venv/.installed

.PHONY: install demo test test-slow test-lowest lint docs paper benchmarks notebooks

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@test -x $(BIN)/python || { python=$$(sh scripts/find-python.sh) && "$$python" -m venv .venv; }
	$(BIN)/python -m pip install --quiet --config-settings editable_mode=compat --editable '.[dev,benchmarks]'
	@touch $@

demo: install
	$(BIN)/lbdp demo

# The tests of one file stay on one worker, so that they share its fits.
test: install
	$(PYTEST) --dist loadfile

test-slow: install
	$(PYTEST) --dist worksteal -m slow

# The demo, with each direct dependency at the lowest version that pyproject.toml allows.
test-lowest:
	rm -rf build/lowest
	python=$$(sh scripts/find-python.sh) && "$$python" -m venv build/lowest
	build/lowest/bin/python scripts/lowest_versions.py > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/constraints.txt .
	cd build/lowest && bin/lbdp demo --no-progress

docs: install
	rm -rf build/docs site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs/trees . build/docs/site
	mv build/docs/site site

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: install
	$(BIN)/python benchmarks/paper_tables.py

benchmarks: install
	for name in real sardinia terms quality patients selection competition trials planning calibration sbc estimators reader speed; do $(BIN)/python benchmarks/$$name.py || exit; done

notebooks: install
	$(BIN)/python scripts/run_notebooks.py
