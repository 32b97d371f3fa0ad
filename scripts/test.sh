#!/usr/bin/env bash
# Runs the quick tests in the project's own environment, or all with --full. Arguments go to pytest.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
case " $* " in
    *" --full "*) install test slow-tests ;;
    *) install test ;;
esac
unset PYTHONDONTWRITEBYTECODE # or each process compiles its imports again
cd "$root"
exec "$venv/bin/python" -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
