PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# With a thread for each core in each worker, the workers would wait for one another.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: train test test-fast test-release test-gpu coverage lint docs

train: $(VENV)/.base
	$(BIN)/python train.py model=cnn_lstm denoise=gcd

test: $(VENV)/.dev
	$(PYTEST) -m "not release"

test-release: $(VENV)/.dev
	$(PYTEST) -m release

test-gpu: $(VENV)/.dev
	$(BIN)/python -m pytest tests/gpu

test-fast: $(VENV)/.dev
	$(PYTEST) -m "not release and not slow and not real and not browser"

coverage: $(VENV)/.dev
	$(PYTEST) -m "not release" --cov --cov-report=term --cov-report=html

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

$(VENV)/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[dev]"
	touch $@
