#!/usr/bin/env bash
# Runs uc-torch in its own environment. With no arguments: the paper's system, 256 runs, compiled.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
install package
[ $# -gt 0 ] || set -- solve ting2003 --runs 256 --compile on
exec "$venv/bin/uc-torch" "$@"
