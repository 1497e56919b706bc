PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt

ifneq ($(wildcard ../shared/data),)
export POSTFORECASTS_MIRROR ?= $(abspath ../shared/data)
endif

# pip compiles nothing here, so Python must keep the bytecode of what it imports. Else each page compiles pandas anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book test lint bench

book: .venv/for-book
	$(BIN)/postforecasts book $(ARGS)

test: export POSTFORECASTS_OFFLINE = 1
test: .venv/installed
	$(BIN)/pytest -q -n 2 $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/auto.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/hubs.py
	$(BIN)/python benchmarks/pretrained.py
	$(BIN)/python benchmarks/weekly.py
	$(BIN)/python benchmarks/limit.py
	$(BIN)/python benchmarks/ensemble.py
	$(BIN)/python benchmarks/seasons.py
	$(BIN)/python benchmarks/doubts.py
	$(BIN)/python benchmarks/columns.py
	$(BIN)/python benchmarks/speed.py --against 5cf2a7b
	$(BIN)/python benchmarks/intervals.py
	$(BIN)/python benchmarks/chapters.py

# The README's chart is the front page's.
book/headline.svg: book/index.py .venv/for-book
	$(BIN)/python -c "import runpy; runpy.run_path('$<')['headline'].save('$@')"

# The pip that comes with Python 3.11 takes half as long again as the pinned one.
.venv/for-book: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --upgrade pip
	$(INSTALL) --editable ".[book]"
	touch $@

.venv/installed: .venv/for-book
	$(INSTALL) --editable ".[book,dask,dev]"
	touch $@
