# Source this from the repository's root. It creates .venv if need be, activates it, and runs
# `uv pip install` there with the given arguments. PYTHON chooses the interpreter, and VENV
# another folder.
venv=${VENV:-.venv}
if [ ! -x "$venv/bin/uv" ]; then
    "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check uv
fi
. "$venv/bin/activate"
# uv installs no bytecode, and without it every process would spend many seconds on imports.
unset PYTHONDONTWRITEBYTECODE
uv pip install --quiet "$@"
