# Every target sets up what it needs. Finished runs and sweep cases are reused; `make run` always runs again.
PYTHON ?= python3
BIN := .venv/bin
KSEPL := $(BIN)/ksepl
PIP_FLAGS := --quiet --disable-pip-version-check
USER_TOOLS := .venv/installed
DEV_TOOLS := .venv/installed-dev
PEERS := .venv-peers/installed

SWEEPS := alpha mu modes points order basis guess subsets
MARGINAL := marginal_modes marginal_points
RUNS := multi_linear multi_nonlinear nonlinear_only
FIGURES := fig1 fig2 fig3 fig4 fig5 fig6

.PHONY: run install test lint paper marginal bench noise kills compare calibrate discovery measurements $(FIGURES) $(SWEEPS) $(MARGINAL) $(RUNS)
.NOTPARALLEL:

run: $(USER_TOOLS)
	$(KSEPL) run configs/multi_linear.yaml --force

install: $(USER_TOOLS)

test: $(DEV_TOOLS)
	$(BIN)/ksepl run fast -o .venv/first-run.h5 --force > /dev/null  # compiles once, and not in every test worker
	$(BIN)/pytest -n auto --dist worksteal

lint: $(DEV_TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: $(SWEEPS) $(RUNS)
	$(KSEPL) plot all

marginal: $(MARGINAL)

fig1: alpha
fig2: alpha mu
fig3: modes points
fig4: order
fig5: multi_linear multi_nonlinear
fig6: nonlinear_only
$(FIGURES):
	$(KSEPL) plot $@

$(SWEEPS) $(MARGINAL): $(USER_TOOLS)
	$(KSEPL) sweep $@

$(RUNS): $(USER_TOOLS)
	$(KSEPL) run $@ --resume

bench: $(DEV_TOOLS) $(PEERS)
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.solver
	$(BIN)/python -m benchmarks.fits
	$(BIN)/python -m benchmarks.flow
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.large_records

noise kills calibrate discovery measurements: $(USER_TOOLS)
	$(BIN)/python -m benchmarks.$@

compare: $(USER_TOOLS) $(PEERS)
	$(BIN)/python -m benchmarks.compare
	$(BIN)/python -m benchmarks.curves

$(USER_TOOLS): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install $(PIP_FLAGS) --editable .
	touch $@

$(DEV_TOOLS): $(USER_TOOLS)
	$(BIN)/pip install $(PIP_FLAGS) --editable '.[dev]'
	touch $@

$(PEERS): pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install $(PIP_FLAGS) --editable '.[bench]'
	touch $@
