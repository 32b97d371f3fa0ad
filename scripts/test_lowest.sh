#!/usr/bin/env bash
# Runs the core tests with each dependency at the lowest version that pyproject.toml admits.
# Arguments go to pytest, in place of the core tests.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
venv=${UC_TORCH_LOWEST_VENV:-$root/build/lowest}
cd "$root"

# The oldest releases have wheels only for the oldest Python that the project admits.
[ -x "$venv/bin/pip" ] || "${PYTHON:-python3.11}" -m venv "$venv"

"$venv/bin/python" - > "$venv/lowest.txt" << 'PYTHON'
import pathlib, re, tomllib

for requirement in tomllib.loads(pathlib.Path("pyproject.toml").read_text())["project"]["dependencies"]:
    name, lowest = re.match(r"([\w.-]+)>=([\w.]+)", requirement).groups()
    print(f"{name}=={lowest}")
PYTHON
"$venv/bin/python" -m pip install --quiet --no-compile --requirement "$venv/lowest.txt" \
    pytest hypothesis "setuptools>=70.1"
echo "Testing with" $(cat "$venv/lowest.txt")

# The core leaves out the slow tests. Those that need PyPSA skip.
[ $# -gt 0 ] || set -- tests/{model,check,cases,io,results,rules,lp,dispatch,methods,engine,study,report,cli}
PYTHONPATH=$root exec "$venv/bin/python" -m pytest "$@"
