#!/usr/bin/env bash
# Installs everything into .venv, and runs the quickstart.
set -euo pipefail
cd "$(dirname "$0")/.."
. .ci/env.sh --editable ".[examples]"
python examples/quickstart.py "$@"
