# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= auto
INSTALL ?= $(BIN)/python -m pip install -q

.PHONY: demo test soak readers lint docs pictures install-check bench protos

demo: .venv/has-base
	$(BIN)/nashgrid run ieee14 --verify

test: .venv/has-test
	$(BIN)/pytest -q -n $(WORKERS) --maxprocesses 4 --dist worksteal

# Every seed and case of the sweeps that `test` samples.
soak:
	NASHGRID_SOAK=1 $(MAKE) test

# The readers' tests beside the oldest and the newest releases that we allow. The newest PyPSA and
# pandapower need different releases of pandas, so each has an environment of its own.
readers: .venv/has-uv
	$(call read_with,pypsa==1.1.0 pandapower==3.2.2)
	$(call read_with,pypsa)
	$(call read_with,pandapower)

read_with = $(BIN)/uv venv -q --clear --python $(BIN)/python .venv/readers && \
	$(BIN)/uv pip install -q --python .venv/readers -r pyproject.toml pytest pytest-asyncio $(1) && \
	.venv/readers/bin/pytest -q tests/files/test_pypsa*.py tests/files/test_pandapower*.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-dev
	$(BIN)/mkdocs build --strict

pictures: .venv/has-test
	$(BIN)/python docs/tools/pictures.py
	$(BIN)/python -m docs.tools.screenshots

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
