PYTHON ?= $(shell command -v python3.11 || echo python3)
PORT ?= 8000
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
# With it, each of the tests' workers would compile the same source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint drills thorough benchmark

demo: .venv/.product  ## Serve a simulated plant
	@$(BIN)/remnant demo --port $(PORT)

test: .venv/.dev  ## Run the tests
	$(BIN)/pytest --quiet --numprocesses 3 --dist worksteal -m "not long"

test-long: .venv/.dev .venv/generator/bin/openapi-python-client $(if $(OTHER_PYTHON),.venv/other-python/bin/remnant)  ## The statistical checks and drills that take minutes
	$(if $(OTHER_PYTHON),.venv/other-python/bin/python -c 'from app.engine.compiling import compile_stages; compile_stages()')
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m long

lint: .venv/.dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

drills: .venv/.dev  ## Kill servers and databases under load, at full length
	REMNANT_DRILL_KILLS=20 $(BIN)/pytest --quiet --capture=no tests/test_drills.py

thorough: .venv/.dev  ## The property tests and Schemathesis, with many more, fresh examples
	HYPOTHESIS_PROFILE=thorough $(BIN)/pytest --quiet --numprocesses auto tests/engine/test_properties.py tests/files/test_loading.py tests/files/test_export.py tests/files/test_undo.py tests/test_openapi.py

benchmark: .venv/.peers  ## Measure everything; ONLY="engine peers" picks suites
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Remnant needs Python 3.11. Try: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv

# The client generator needs older versions of libraries that Remnant uses too, so it is kept apart.
.venv/generator/bin/openapi-python-client: | $(BIN)/pip
	$(BIN)/python -m venv .venv/generator
	.venv/generator/bin/pip install --quiet --disable-pip-version-check openapi-python-client==0.29.1

# For the test that mixes versions of Python among the workers.
.venv/other-python/bin/remnant: pyproject.toml constraints.txt
	$(OTHER_PYTHON) -m venv .venv/other-python
	.venv/other-python/bin/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .

.venv/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/.dev .venv/.peers: .venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev,$*]'
	@touch $@ .venv/.product
