#!/bin/sh
# Install a wheel, and the last commit by its git URL, outside the checkout under each Python given.
# Each then runs a fit. Python 3.11 brings ArviZ 0.23, and later ones bring 1.x.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone --quiet "$checkout" "$work/source"
cd "$work"
export JAX_COMPILATION_CACHE_DIR="$work/compiled" XLA_FLAGS=

for python in "$@"; do
    "$python" -m venv --clear env
    env/bin/python -m pip wheel --quiet --no-deps --wheel-dir wheels ./source
    for source in wheels/jhpp-*.whl "git+file://$checkout"; do
        env/bin/python -m pip uninstall --quiet --yes jhpp
        env/bin/python -m pip install --quiet "$source"
        env/bin/python -c "import jhpp; jhpp.write_trades(jhpp.simulate(days=3, trades=30), 'few.csv')"
        env/bin/jhpp fit few.csv --out fitted --chains 2 --warmup 50 --draws 50 --quiet >/dev/null
        echo "$(env/bin/python --version): $source installs and fits."
    done
    env/bin/python -m pip install --quiet pytest pytest-xdist chex
    env/bin/python -m pip list 2>/dev/null | grep -E '^(arviz|jax|pandas|matplotlib) '
    rm -rf tests && cp -r source/tests tests
    PYTHONPATH=tests env/bin/python -m pytest -q -p no:cacheprovider -o markers=long \
        tests/posterior/test_arviz.py tests/checks/test_plots.py tests/checks/test_report.py
done
