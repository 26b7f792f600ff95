#!/bin/sh
# Install fe-thermo as users do, from a wheel and from a git URL, outside the checkout, and run the example in each.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd -P)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
unset PYTHONPATH

install() {
    "$work/$1/bin/python" -m pip install --constraint "$root/constraints.txt" "$2"
}

run_example() {
    "$work/$1/bin/fe-thermo" init "$1-example"
    "$work/$1/bin/fe-thermo" invert "$1-example/case.toml" --out "$1-example/out"
    for file in history.csv result.json summary.png; do
        test -s "$1-example/out/$file"
    done
}

# Built from a copy of the tracked files, so that no stray file hides one that the package forgot.
mkdir "$work/source"
(cd "$root" && git ls-files -z | tar --null --files-from=- -cf -) | tar -xf - -C "$work/source"
cd "$work"
"$root/.venv/bin/python" -m pip wheel --no-deps --wheel-dir dist ./source
wheel=$(echo "$work"/dist/fe_thermo-*.whl)

echo "== The wheel without DOLFINx says what to install"
"$root/.venv/bin/python" -m venv wheel
install wheel "$wheel"
wheel/bin/fe-thermo init bare
for name in pipe quench paper; do
    wheel/bin/fe-thermo init "bare-$name" --example "$name"
done
status=0
wheel/bin/fe-thermo invert bare/case.toml --out bare/out 2>message || status=$?
test "$status" = 2
grep "pip install" message

echo "== The wheel with DOLFINx"
install wheel "${wheel}[dolfinx]"
run_example wheel

echo "== The last commit, from a git URL"
"$root/.venv/bin/python" -m venv git
# Older versions of pip refuse a named URL that has no host.
install git "fe-thermo[dolfinx] @ git+file://localhost$(echo "$root" | sed 's/%/%25/g; s/ /%20/g; s/@/%40/g; s/#/%23/g')"
run_example git
