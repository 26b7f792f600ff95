#!/bin/sh
# Build .venv with DOLFINx and an editable fe-thermo, or say what is missing. Does nothing if .venv is up to date.
# With the argument `docs`, also install the tools that build the site.
set -eu
cd "$(dirname "$0")/.."

fail() {
    printf 'make setup: %s\n' "$1" >&2
    exit 1
}

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    # A pyenv shim that is not selected fails, and may hide a sound interpreter further along PATH.
    echo "$PATH" | tr : '\n' | while IFS= read -r folder; do
        printf '%s\n' "$folder"/python3 "$folder"/python3.1[2-9] "$folder"/python3.[2-9][0-9]
    done
    pyenv_root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")
    printf '%s\n' "$pyenv_root"/versions/*/bin/python3 | sort -r
    uv python find --system '>=3.12' 2>/dev/null || true
}

# Prints what an interpreter lacks, and nothing if it will do. Fails if it is too old or does not run.
lacks() {
    "$1" -c '
import importlib.util, os, sys, sysconfig
if sys.version_info < (3, 12) or sysconfig.get_config_var("Py_GIL_DISABLED"):
    sys.exit(1)
name = "python3.%d" % sys.version_info[1]
needs = [name + "-venv"] * (importlib.util.find_spec("ensurepip") is None)
needs += [name + "-dev"] * (not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")))
print(" ".join(needs))' 2>/dev/null </dev/null
}

find_python() {
    remedy="Install one (for example: uv python install 3.13), or name it: make setup PYTHON=/path/to/python3"
    while IFS= read -r python; do
        missing=$(lacks "$python") || continue
        [ -z "$missing" ] && return
        remedy="$python lacks its venv module or its headers (Debian, Ubuntu: apt install $missing)"
    done <<END
$(candidates)
END
    fail "found no usable Python 3.12 or newer${PYTHON:+ at $PYTHON}. $remedy"
}

# An environment cannot be moved, so its place is part of what it was built from.
state=$({ pwd -P; cat pyproject.toml constraints.txt; } | cksum)
extras=dolfinx,dev${1:+,$1}
stamp=.venv/.built-from${1:+-$1}
if [ "$(cat "$stamp" 2>/dev/null)" = "$state" ] && .venv/bin/fe-thermo --version >/dev/null 2>&1; then
    exit 0
fi

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the DOLFINx wheel is for Linux x86-64, not $(uname -sm). Use conda: conda env create -f environment.yml"
compiler=${CC:-cc}
command -v "${compiler%% *}" >/dev/null ||
    fail "DOLFINx needs a C compiler (Debian, Ubuntu: apt install build-essential; Fedora: dnf install gcc)"

if ! { lacks .venv/bin/python >/dev/null && grep -qF "$(pwd -P)/.venv" .venv/bin/pip 2>/dev/null; }; then
    find_python
    echo "Building .venv with $python"
    "$python" -m venv --clear .venv
fi
echo "Installing DOLFINx and fe-thermo${1:+, with the tools for the $1}; the first time, this takes a minute or two"
.venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[$extras]" ||
    fail "pip could not install the packages; its reason is above"
.venv/bin/python -c 'from mpi4py import MPI; import dolfinx.fem.petsc' ||
    fail "DOLFINx is installed but does not load; the reason is above"
.venv/bin/python -m compileall -q fe_thermo # as pip does for a package that is not editable
echo "$state" | tee "$stamp" >.venv/.built-from
echo "Ready: .venv/bin/fe-thermo"
