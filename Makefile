# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= auto
INSTALL ?= $(BIN)/python -m pip install -q

.PHONY: demo test soak lint docs pictures install-check bench protos

demo: .venv/has-base
	$(BIN)/nashgrid run ieee14 --verify

test: .venv/has-test
	$(BIN)/pytest -q -n $(WORKERS) --maxprocesses 4 --dist worksteal

# Every seed and case of the sweeps that `test` samples.
soak:
	NASHGRID_SOAK=1 $(MAKE) test

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-dev
	$(BIN)/mkdocs build --strict

pictures: .venv/has-base
	$(BIN)/python docs/tools/pictures.py

install-check: .venv/has-dev
	bash .ci/install-check

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ONLY)

protos: .venv/has-test
	$(BIN)/python -m grpc_tools.protoc -I. --python_out=. --pyi_out=. protos/market.proto

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "needs Python 3.11+; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-uv: | $(BIN)/python
	$(BIN)/python -m pip install -q uv
	@touch $@

.venv/has-base: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	@touch $@
