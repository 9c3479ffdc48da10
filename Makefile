PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -rs

.PHONY: run test test-slow kernels lint docs bench figures constraints

# Start the service. Flags go in ARGS, as in: make run ARGS="--port 8080"
run: .venv/.run
	@exec $(BIN)/equishift serve $(ARGS)

# Kernels compile first, so that the test processes do not each compile their own.
test: .venv/.dev
	@$(MAKE) --no-print-directory -j2 lint kernels
	$(PYTEST) -m "not slow" $(ARGS)

# The longer statistical checks, the tutorials, and the tests that kill or stall a service.
test-slow: .venv/.dev kernels
	$(PYTEST) -m slow $(ARGS)

kernels: .venv/.run
	$(BIN)/python -m workers.warm_up

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual and the library's reference, as a static site in build/site.
docs: .venv/.dev
	PATH=$(CURDIR)/$(BIN):$$PATH $(BIN)/mkdocs build

bench: .venv/.dev .venv/.bench
	$(BIN)/python -m benchmarks

figures: .venv/.run
	$(BIN)/python -m figures

# Pin the newest versions that pyproject.toml allows. Needs uv.
constraints:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --upgrade \
		--no-header --no-annotate --quiet --output-file constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Equishift needs Python 3.11 or later: make PYTHON=python3.11 …")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing Equishift into .venv. This takes a minute, once."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch .venv/.run $@
