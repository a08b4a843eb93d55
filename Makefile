# Each target works alone on a fresh clone.

VENV ?= .venv
RANKS ?= $(shell install/cores.sh)
READY := $(VENV)/.ready

# Open MPI, which the Debian route uses, would not start as root without these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1

.PHONY: help setup demo test lint docs hosts image versions

help:
	@echo "make demo    run the paper's drops on this machine's cores, into results/drops"
	@echo "make test    run the tests"
	@echo "make lint    check the code's style and types"
	@echo "make docs    build the manual as a site, into site/"
	@echo "make setup   only make $(VENV), which the others do when they need it"
	@echo "As root:"
	@echo "make hosts      run on three hosts that are namespaces, kill one, and resume"
	@echo "make image      build the image with buildah, and run the demo and the tests in it"
	@echo "make versions   run the tests and the demo on the DOLFINx of Debian 13 and of Debian 12"

setup: $(READY)

$(READY): pyproject.toml install/setup.sh install/mpi_first.py $(wildcard install/*.txt)
	@install/setup.sh --venv $(VENV) $(if $(ROUTE),--route $(ROUTE))
	@touch $@

demo: $(READY)
	$(VENV)/bin/mpirun -n $(RANKS) $(VENV)/bin/python demos/drops.py --out results/drops --overwrite $(ARGS)

# Two workers, but only with MPICH: a process that has started Open MPI hands its children an
# environment in which mpirun fails, and pytest starts MPI before it starts its workers.
test: $(READY)
	$(VENV)/bin/python -m pytest -m 'not extended' --dist loadfile -n $$([ -e $(VENV)/bin/mpichversion ] && echo 2 || echo 0) $(ARGS)

lint: $(READY)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# The site is built from the source alone, so it needs no DOLFINx.
.venv-docs/.ready: install/docs.txt
	@python3 -c 'import ensurepip' 2>/dev/null || install/apt.sh ca-certificates python3-venv
	$(or $(PYTHON),python3) -m venv .venv-docs
	.venv-docs/bin/python -m pip install --quiet --disable-pip-version-check --no-deps -r $<
	@touch $@

docs: .venv-docs/.ready
	PATH=$(CURDIR)/.venv-docs/bin:$$PATH NO_MKDOCS_2_WARNING=1 mkdocs build

hosts: $(READY)
	@install/apt.sh iproute2 procps vde-switch vde-wirefilter
	$(VENV)/bin/python benchmarks/hosts.py $(ARGS)

image:
	@install/apt.sh buildah debootstrap git
	docker/prove.sh image

versions:
	@install/apt.sh debootstrap git
	SUITE=trixie docker/prove.sh debian
	SUITE=bookworm docker/prove.sh debian
