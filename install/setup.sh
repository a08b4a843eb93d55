#!/usr/bin/env bash
# Makes a virtual environment whose bin/ holds python, fem-gpav and the matching mpirun.
#
#   install/setup.sh [--venv DIR] [--route wheel|debian] [--no-tests] [--extras]
#
# The wheel route takes DOLFINx from the package index. Where that wheel does not exist, the
# Debian route takes it from the system. PYTHON names the interpreter for the wheel route.
# --extras adds xarray, PyVista, pycalphad and what runs a notebook, on the wheel route.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
venv=$here/../.venv
route=
tests=yes
extras=

fail() {
    echo "setup: $*" >&2
    exit 1
}

while [ $# -gt 0 ]; do
    case $1 in
        --venv) venv=${2:?--venv needs a folder} && shift ;;
        --route) route=${2:?--route needs wheel or debian} && shift ;;
        --no-tests) tests= ;;
        --extras) extras=yes ;;
        *) fail "unknown option $1. The options are --venv DIR, --route wheel|debian, --no-tests and --extras." ;;
    esac
    shift
done

# Succeeds if the wheel, and the others that are locked with it, exist for this interpreter.
takes_the_wheel() {
    "$1" - 2>/dev/null <<'EOF'
import platform, sys, sysconfig
libc, version = platform.libc_ver()
sys.exit(not (
    (3, 12) <= sys.version_info < (3, 15)
    and not sysconfig.get_config_var("Py_GIL_DISABLED")
    and platform.machine() == "x86_64"
    and libc == "glibc"
    and tuple(map(int, version.split(".")[:2])) >= (2, 34)
))
EOF
}

find_python() {
    local candidate
    for candidate in "$venv/bin/python" python3 python3.{12,13,14} /usr/bin/python3 \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[234]*/bin/python3; do
        if takes_the_wheel "$candidate"; then
            echo "$candidate"
            return
        fi
    done
}

compiles() {
    echo '#include <stdlib.h>' | "${CC:-gcc}" -E - >/dev/null 2>&1
}

# Prints the Debian packages that this interpreter lacks. DOLFINx compiles its forms as it runs.
missing_for() {
    compiles || echo gcc libc6-dev
    "$1" - <<'EOF'
import importlib.util, os, sys, sysconfig
name = "python3.%d" % sys.version_info[1]
if not importlib.util.find_spec("ensurepip"):
    print(name + "-venv")
if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    print(name + "-dev")
EOF
}

choose_route() {
    if [ -n "${PYTHON:-}" ] && [ "$route" != debian ]; then
        takes_the_wheel "$PYTHON" ||
            fail "PYTHON=$PYTHON cannot take the DOLFINx wheel: it needs Python 3.12 to 3.14 on x86-64 Linux."
        python=$PYTHON
    else
        python=$(find_python)
    fi
    if [ -z "$route" ] && [ -n "$python" ] && ! uses_system_packages; then
        route=wheel
    fi
    case ${route:=debian} in
        wheel) [ -n "$python" ] || fail "the DOLFINx wheel needs Python 3.12 to 3.14 on x86-64 Linux." ;;
        debian) python=/usr/bin/python3 ;;
        *) fail "--route is wheel or debian, not $route." ;;
    esac
}

uses_system_packages() {
    grep -qs 'include-system-site-packages = true' "$venv/pyvenv.cfg"
}

install_system_packages() {
    if [ "$route" = wheel ]; then
        local missing
        missing=$(missing_for "$python")
        [ -e /etc/ssl/certs ] || [ ! -e /etc/debian_version ] || missing="$missing ca-certificates"
        "$here/apt.sh" $missing  # split into names
        return
    fi
    [ -e /etc/debian_version ] ||
        fail "the DOLFINx wheel needs Python 3.12 to 3.14 on x86-64 Linux, and this is not Debian. See docs/install.md for conda."
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$python is older than 3.11. Install Python 3.12, or see docs/install.md for conda."
    "$here/apt.sh" ca-certificates gcc libc6-dev libopenblas0-serial openmpi-bin python3-dev python3-dolfinx \
        python3-dolfinx-real python3-h5py python3-h5py-serial python3-netcdf4 python3-scipy python3-venv
}

make_environment() {
    local wanted=false options=()
    if [ "$route" = debian ]; then
        wanted=true
        options=(--system-site-packages)
    fi
    if [ -e "$venv/pyvenv.cfg" ]; then
        grep -q "include-system-site-packages = $wanted" "$venv/pyvenv.cfg" &&
            { [ "$route" = debian ] || takes_the_wheel "$venv/bin/python"; } ||
            fail "$venv was not made for the $route route. Remove it and try again."
    fi
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$python" -m venv "${options[@]}" "$venv"
    [ "$route" = wheel ] || ln -sf /usr/bin/mpirun.openmpi "$venv/bin/mpirun"
}

# Runs a command, and shows what it printed only if it fails.
quietly() {
    local printed
    printed=$("$@" 2>&1) || fail "this failed: $*"$'\n'"$printed"
}

install_python_packages() {
    local pip=(quietly "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps)
    local locks=(-r "$here/$route.txt")
    [ -z "$tests" ] || locks+=(-r "$here/test.txt")
    [ -z "$tests" ] || [ "$route" = debian ] || locks+=(-r "$here/tools.txt" -r "$here/linters.txt")
    [ -z "$extras" ] || [ "$route" = debian ] || locks+=(-r "$here/test.txt" -r "$here/tools.txt" -r "$here/extras.txt")
    "${pip[@]}" "${locks[@]}"
    "${pip[@]}" --no-build-isolation --editable "$here/.."
    "$venv/bin/python" -m compileall -q "$here/../fem_gpav" || true  # as pip does for the others
    # The locks must hold all that pyproject.toml asks for. Debian's packages lack the metadata.
    [ "$route" = debian ] || quietly "$venv/bin/python" -m pip check --disable-pip-version-check
}

install_import_hook() {
    local site
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    cp "$here/mpi_first.py" "$site/_fem_gpav_mpi_first.py"
    echo 'import _fem_gpav_mpi_first' >"$site/fem_gpav_mpi_first.pth"
}

if [ -z "${PYTHON:-}" ] && [ ! -x /usr/bin/python3 ] && [ -z "$(find_python)" ]; then
    "$here/apt.sh" ca-certificates gcc libc6-dev python3 python3-dev python3-venv
fi
choose_route
echo "setup: taking the $route route with $("$python" --version)."
install_system_packages
make_environment
echo "setup: installing the locked Python packages."
install_python_packages
[ "$route" = debian ] || install_import_hook
PATH=$(cd "$venv/bin" && pwd):$PATH fem-gpav doctor
