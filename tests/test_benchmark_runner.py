import os
import subprocess
import sys
from pathlib import Path

import pytest

# Imported after joblib, `expit` is pickled as a member of the main module, which workers lack.
BENCHMARK = """
from pathlib import Path
from benchmarks import runner
from scipy.special import expit

def task(x):
    return {"p": expit(x)}

if __name__ == "__main__":
    runner.CACHE = Path("cache")
    print(runner.run(task, [{"x": 0}], jobs=2).p.item())
"""


@pytest.mark.extended
def test_workers_run_a_main_modules_task_that_uses_a_scipy_ufunc(tmp_path):
    (tmp_path / "study.py").write_text(BENCHMARK)
    env = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    printed = subprocess.check_output([sys.executable, "-m", "study"], cwd=tmp_path, env=env)
    assert float(printed) == 0.5
