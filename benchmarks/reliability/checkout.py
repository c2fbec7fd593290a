"""Today's studies, fitted by the package of another checkout in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import dowhy_sbcf
from benchmarks.reliability import fits
from benchmarks.runner import run, source_digest


def scores_of(checkout, cases, jobs, folder):
    """A row for each case, cached under the digest of that checkout's source."""
    package = Path(checkout, "dowhy_sbcf").resolve()
    request = [str(package), cases, jobs, folder and str(Path(folder).resolve())]
    with tempfile.TemporaryDirectory() as root:
        # The checkout itself cannot go on the path: its own benchmarks would hide these.
        Path(root, "dowhy_sbcf").symlink_to(package)
        Path(root, "benchmarks").symlink_to(Path(__file__).resolve().parents[1])
        command = [sys.executable, "-m", __name__, "scores.json"]
        place = {"cwd": root, "env": {**os.environ, "PYTHONPATH": root}}
        subprocess.run(command, input=json.dumps(request), text=True, check=True, **place)
        return pd.DataFrame(json.loads(Path(root, "scores.json").read_text()))


def main():
    package, cases, jobs, folder = json.load(sys.stdin)
    if Path(dowhy_sbcf.__file__).resolve().parent != Path(package):
        sys.exit(f"Imported {dowhy_sbcf.__file__} in place of {package}")
    version = source_digest()
    keys = [{**case, "version": version} for case in cases]
    table = run(fits.reliability_of_checkout, keys, jobs, folder=folder and Path(folder))
    Path(sys.argv[1]).write_text(json.dumps(table.to_dict("list")))


if __name__ == "__main__":
    main()
