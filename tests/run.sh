#!/usr/bin/env bash
# Installs everything into .venv, and runs the quick tests. Arguments go to pytest, so that
# `-m extended` runs the others.
set -euo pipefail
cd "$(dirname "$0")/.."
. .ci/env.sh --editable ".[dask,ray,examples]" --group test
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Compile once, before the test processes start. ArviZ fails if two of them import it first at once.
python -W ignore -c "
import arviz
from dowhy_sbcf import ShrinkageBCF, datasets
study = datasets.make_ten_covariates(200, random_state=0)
ShrinkageBCF(random_state=0).fit(study.Y, study.T, X=study.X)"
python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
