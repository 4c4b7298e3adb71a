# Every target sets up .venv first. Only Python 3.11 or later and make are needed.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
TOOLS := .venv/.tools
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

PAPER := oversampling baselines fourier noisy crb image momentum fourier-unmasked runtime
BEYOND := solvers sparse whole-image thresholds bit-depth bits-per-reading photons microscope slide phase-transition

.DEFAULT_GOAL := help
# Each run takes all the cores already.
.NOTPARALLEL:
.PHONY: help install tools run figures claims peppers reference bench test test-cluster test-package lint \
	$(PAPER) $(BEYOND)

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-14s %s\n", $$1, $$2}' $(MAKEFILE_LIST)
	@echo "  make NAME           Run configs/NAME.yaml, where NAME is one of:"
	@echo "                      $(PAPER)"
	@echo "                      $(BEYOND)"
	@echo "ARGS adds arguments, as in: make noisy ARGS='--set trials=5'"

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bpr needs Python 3.11 or later: make PYTHON=python3.11" >&2; exit 2; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	$(BIN)/python -m compileall -q bpr_cli
	$(BIN)/python -c 'import bpr_cli.core.numerics.kernels'  # compiles the inner loops
	touch $@

$(TOOLS): $(READY)
	$(PIP) --editable '.[cluster,dev]'
	touch $@

install: $(READY) ## Install bpr into .venv

tools: $(TOOLS) ## Add what clusters, the tests and the linters need

run: noisy ## Run configs/noisy.yaml

$(PAPER) $(BEYOND): $(READY)
	$(BIN)/bpr run configs/$@.yaml $(ARGS)

figures: $(PAPER) $(BEYOND) ## Run every config; the figures land in results/NAME/figures

claims: $(PAPER) peppers ## Set the paper's claims beside the measured values
	$(BIN)/python -m experiments.claims

peppers: $(READY) ## With PEPPERS=FILE, run the image config on your copy of the paper's image
ifdef PEPPERS
	$(BIN)/bpr run configs/image.yaml --set 'signal.source=$(PEPPERS)' --out results/peppers \
		--set trials=5 --set 'solvers={name: bpr, iterations: 75, step_max: 0.0055, step_grid: 1e-5}'
endif

reference: figures peppers ## Regenerate the tables and pictures that the docs show
	$(BIN)/python -m experiments.reference

bench: $(READY) ## Measure accuracy, speed and memory against their targets
	$(BIN)/python -m experiments.bench $(ARGS)

test: $(TOOLS) ## Run the tests
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-cluster: $(TOOLS) ## Test on a one-node Slurm (needs root and Debian's Slurm packages)
	experiments/cluster/with-slurm $(BIN)/python -m pytest -m slurm $(ARGS)

test-package: $(TOOLS) ## Install from a wheel and from a git URL, and run there
	$(BIN)/python -m pytest -m package $(ARGS)

lint: $(TOOLS) ## Check style, types and the one-way imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
