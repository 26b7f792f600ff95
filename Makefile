# `make setup PYTHON=/path/to/python3.13` chooses the interpreter; otherwise one is looked for.
BIN := .venv/bin

.PHONY: demo setup test lint docs benchmarks

demo: setup
	rm -rf out/demo
	$(BIN)/fe-thermo init out/demo
	$(BIN)/fe-thermo invert out/demo/case.toml --out out/demo/out

setup:
	@PYTHON="$(PYTHON)" sh scripts/setup.sh

test: setup
	$(BIN)/python -m pytest -n 2

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs:
	@PYTHON="$(PYTHON)" sh scripts/setup.sh docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

benchmarks: setup
	$(BIN)/python benchmarks/run.py
