PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4
BY_KERNEL := --dist loadgroup --no-loadscope-reorder

.PHONY: demo quick test calibrate lint docs gpu-check notebooks installs

demo: .venv/.has-test
	$(BIN)/python -m jhpp.run simulate --like pzza --out out/demo/pzza.csv.gz
	$(BIN)/python -m jhpp.run fit out/demo/pzza.csv.gz --out out/demo
	$(BIN)/python docs/figures.py out/demo/fit.nc out/demo
	$(BIN)/python -m jhpp.run report out/demo

quick: .venv/.has-test
	$(PYTEST) $(BY_KERNEL) tests/data tests/model

test: .venv/.has-test
	$(PYTEST) $(BY_KERNEL)

calibrate: .venv/.has-test
	XLA_FLAGS= $(PYTEST) --dist worksteal -m long

# JAX's CUDA plugin has a folder of its own, as JAX would otherwise look for a GPU in every test.
CUDA := $(CURDIR)/.venv/cuda
gpu-check: .venv/.has-cuda
	JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 PYTHONPATH="$(CUDA)" \
	PATH="$(CUDA)/nvidia/cu13/bin:$$PATH" $(BIN)/python -m experiments.gpu.check $(CASES)

.venv/.has-cuda: .venv/.has-test
	rm -rf "$(CUDA)"
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && \
	$(BIN)/python -m pip install --quiet --no-deps --target "$(CUDA)" "jax-cuda13-plugin==$$version" \
		"jax-cuda13-pjrt==$$version" 'nvidia-cuda-nvcc==13.*' 'nvidia-nvvm==13.*'
	@touch $@

docs: .venv/.has-docs
	rm -rf out/site out/sphinx
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir out/sphinx . out/site
	@echo "Open out/site/index.html."

# The site shows the outputs that are stored in notebooks/. Renew them with: make notebooks INTO=notebooks
INTO ?= out/notebooks
notebooks: .venv/.has-notebooks
	$(BIN)/python docs/run_notebooks.py $(INTO) notebooks/*.ipynb

# Name the interpreters if they are not on PATH: make installs PYTHONS="/opt/python3.11 /opt/python3.13"
PYTHONS ?= python3.11 python3.13
installs:
	sh tests/installs.sh $(PYTHONS)

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jhpp needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# .venv/.has-EXTRA records that jhpp is installed with that extra.
.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
