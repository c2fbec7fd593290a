"""The package on machines that are not like ours."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys, numpy as np
from dowhy_sbcf import ShrinkageBCF, interpret
model = ShrinkageBCF.load(sys.argv[1])
X = np.random.default_rng(0).normal(size=(50, 3))
interpret.report(model, X, sys.argv[2])
assert "arviz" not in sys.modules
"""


@pytest.mark.extended
def test_an_unwritable_home(small, trial, tmp_path):
    small().fit(trial.Y, trial.T, X=trial.X.to_numpy()).save(tmp_path / "model.sbcf")
    (tmp_path / "file").touch()
    environment = {name: value for name, value in os.environ.items() if "XDG" not in name}
    environment["HOME"] = str(tmp_path / "file" / "home")  # not even root can create it
    paths = [tmp_path / "model.sbcf", tmp_path / "report.html"]
    subprocess.run([sys.executable, "-c", SCRIPT, *paths], env=environment, check=True)
    assert "differs between them, most clearly" in paths[1].read_text(encoding="utf-8")
