# Sourced by run.sh and test.sh: makes .venv with the tested torch, and installs the project into it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${UC_TORCH_VENV:-$root/.venv}
tested_torch=2.13.0

new_enough_python() {
    for candidate in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "uc-torch needs Python 3.11 or later; install it, or set PYTHON to its path" >&2
    return 2
}

# install NAME [EXTRAS]: does nothing if it has been done since pyproject.toml last changed.
install() {
    local stamp=$venv/.installed-$1 wanted
    wanted="$root $tested_torch $(cksum < "$root/pyproject.toml")"
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
    echo "Installing into $venv; this takes a few minutes, once." >&2
    if [ ! -x "$venv/bin/pip" ]; then
        local python
        python=$(new_enough_python)
        "$python" -m venv "$venv"
    fi
    if ! "$venv/bin/python" -m pip install "torch==$tested_torch" -e "$root${2:-}" > "$venv/install.log" 2>&1; then
        tail -n 30 "$venv/install.log" >&2
        exit 2
    fi
    echo "$wanted" > "$stamp"
}
