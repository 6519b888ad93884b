PYTHON ?= python3
BIN := .venv/bin
BUILT_FROM := pyproject.toml setup.py $(wildcard ranksync/speedups/*.[ch])

.PHONY: install demo test portable lint bench clean

install: .venv/.product

demo: .venv/.product
	$(BIN)/ranksync demo

# Many tests start the program. With PYTHONDONTWRITEBYTECODE set, each would compile the changed modules.
test: .venv/.dev
	$(BIN)/python -m compileall -q ranksync
	$(BIN)/pytest --numprocesses auto --dist worksteal

# The machines with no compiler: ranksync must install, and give the same results.
portable: .venv/.dev
	$(BIN)/python .ci/portable.py
	RANKSYNC_NO_SPEEDUPS=1 $(BIN)/pytest --numprocesses auto --dist worksteal tests/model tests/protocol tests/store/formats

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict ranksync
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m bench $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info ranksync/speedups/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q ranksync
	touch $@

.venv/.dev .venv/.bench: .venv/.%: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	$(BIN)/python -m compileall -q ranksync
	touch $@
