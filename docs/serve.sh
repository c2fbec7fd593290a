#!/usr/bin/env bash
# Installs everything into .venv, runs the tutorials, and serves the manual on this machine.
set -euo pipefail
cd "$(dirname "$0")/.."
. .ci/env.sh --editable ".[examples]" --group docs
mkdocs serve "$@"
