# Sourced by the other scripts: makes .venv with the tested torch, and installs the project into it.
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

# install [EXTRA...]: does nothing if each has been installed since pyproject.toml last changed.
install() {
    local wanted part extras is_due=no
    wanted="$root $tested_torch $(cksum < "$root/pyproject.toml")"
    for part in package "$@"; do
        [ "$(cat "$venv/.installed-$part" 2>/dev/null)" = "$wanted" ] || is_due=yes
    done
    [ $is_due = no ] && return
    extras=$(IFS=,; echo "$*")
    echo "Installing into $venv; this takes a few minutes, once." >&2
    if [ ! -x "$venv/bin/pip" ]; then
        local python
        python=$(new_enough_python)
        "$python" -m venv "$venv"
    fi
    if ! "$venv/bin/python" -m pip install --no-compile "torch==$tested_torch" -e "$root${extras:+[$extras]}" \
        > "$venv/install.log" 2>&1; then
        tail -n 30 "$venv/install.log" >&2
        exit 2
    fi
    for part in package "$@"; do
        echo "$wanted" > "$venv/.installed-$part"
    done
}
