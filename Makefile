# Settings: PYTHON (the interpreter to build .venv from), PETSC=no (leave PETSc out),
# PETSC=conda (take it from conda-forge), RANKS, JOB, MINUTES.
RANKS = 2
MINUTES = 60
JOB = jobs/quickstart.toml

BIN = .venv/bin
PYTEST = $(BIN)/python -m pytest

.PHONY: install installed run test lint test-complex test-slurm test-package benchmark
.PHONY: test-bars
.PHONY: test-ranks test-kills test-hosts test-together test-largest test-conda

install:
	@scripts/install.sh

installed:
	@scripts/install.sh --if-needed

run: installed
	@scripts/on-ranks.sh $(RANKS) $(BIN)/hpcclust run "$(JOB)"

test: installed
	$(PYTEST) -n 2 --dist worksteal

lint: installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-complex: installed
	scripts/complex-petsc.sh $(PYTEST) -n 2 tests/solvers \
	    -k "(slepc and not test_ranks) or across_ranks"

test-slurm: installed
	scripts/slurm-cluster.sh $(PYTEST) tests/slurm/cluster

test-package: installed
	scripts/try-package.sh

test-ranks: installed
	$(PYTEST) tests/endurance/rank_counts.py tests/endurance/shard_rounds.py

test-kills: installed
	$(PYTEST) -s tests/endurance/kills.py tests/endurance/long_tasks.py

test-hosts: installed
	scripts/hosts.sh $(PYTEST) tests/endurance/across_hosts.py
	scripts/slurm-cluster.sh --hosts $(PYTEST) tests/endurance/slurm_across_hosts.py
	KILLS=100 scripts/hosts.sh $(PYTEST) -s tests/endurance/kills.py

test-together: installed
	$(BIN)/python -m tests.endurance.together --minutes $(MINUTES)

test-largest: installed
	$(PYTEST) -s tests/endurance/largest_blocks.py

test-bars: installed
	$(PYTEST) -s tests/endurance/error_bars.py

test-conda:
	scripts/try-conda.sh

benchmark: installed .venv-quspin/installed
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.baseline
	$(BIN)/python -m benchmarks.eigensolvers

# QuSpin needs NumPy 2, and Debian's PETSc needs NumPy 1.
.venv-quspin/installed: setup.cfg | installed
	$(BIN)/python -m venv --clear --without-pip .venv-quspin
	$(BIN)/python -m pip -qq --python .venv-quspin/bin/python install --editable '.[benchmark]'
	touch $@
