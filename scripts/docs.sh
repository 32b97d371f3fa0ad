#!/usr/bin/env bash
# Builds the manual and the API reference in build/docs. A broken link or docstring fails it.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
install docs
exec "$venv/bin/python" -m sphinx --quiet --fresh-env --fail-on-warning "$root/docs" "$root/build/docs"
