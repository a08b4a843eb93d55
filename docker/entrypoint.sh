#!/usr/bin/env bash
# What the container runs, in the folder mounted at /data:
#
#   (nothing), or demo [OPTIONS]    the paper's drops, into results/drops
#   run CASE.toml [OPTIONS]         a case file
#   doctor, example, mesh, plot     the other fem-gpav commands
#   anything else                   that program, such as python or bash
#
# The first two run on RANKS ranks: by default, one for each core that the container may use.
set -euo pipefail

home=$(cd "$(dirname "$0")/.." && pwd)
export PATH=$home/.venv/bin:$PATH

# `docker run --user` gives a user with no home, and compiled forms are cached there.
[ -w "${HOME:-/nonexistent}" ] || HOME=$(mktemp -d)
export HOME

# A container cannot open the host's RDMA card, and MPICH would die trying.
export UCX_TLS=${UCX_TLS:-self,sm,tcp}

mpirun=(mpirun -n "${RANKS:-$("$home/install/cores.sh")}")

case ${1:-demo} in
    demo) exec "${mpirun[@]}" python "$home/demos/drops.py" --out results/drops "${@:2}" ;;
    run) exec "${mpirun[@]}" fem-gpav "$@" ;;
    doctor | example | mesh | plot | -*) exec fem-gpav "$@" ;;
    *) exec "$@" ;;
esac
