#!/usr/bin/env bash
# Install the lowest versions that pyproject.toml allows in a folder of their own, and use each of them on an example.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd) scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
uv venv --quiet --python "$(command -v python)" lowest
uv pip install --quiet --python lowest/bin/python --resolution lowest-direct -r "$root/pyproject.toml" "$root"
lowest/bin/jaxva --help >/dev/null
lowest/bin/jaxva example dealer book
lowest/bin/jaxva run book --paths 256 --out out
cp "$root/tests/cases/file_formats/trades.xlsx" .
lowest/bin/python - <<'PYTHON'
import optax

import jaxva
from jaxva.book.trades import read_trades

assert len(read_trades("trades.xlsx", jaxva.load_run("out").book.settings)) == 1
assert optax.lbfgs()
PYTHON
