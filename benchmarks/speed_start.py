"""Importing and compiling, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.runner import show

IMPORT = """
import time
start = time.perf_counter()
import dowhy, econml.dml
middle = time.perf_counter()
import dowhy_sbcf
print(middle - start, time.perf_counter() - middle)
"""
FITS = """
from benchmarks.speed_fits import ours, study, timed
print(timed(ours, study(200))[0], timed(ours, study(50_000))[0])
"""
ROUNDS = 3


def _printed(program, checkout, cache):
    settings = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout.resolve())}
    options = {"env": settings, "cwd": checkout, "stderr": subprocess.DEVNULL}
    return np.array(
        subprocess.check_output([sys.executable, "-c", program], **options).split(), float
    )


def _round(checkout):
    with tempfile.TemporaryDirectory() as cache:
        (compiling, _), (cached, large) = (_printed(FITS, checkout, cache) for _ in range(2))
        return *_printed(IMPORT, checkout, cache), compiling, cached, large


def start(args):
    """With `--earlier`, beside another checkout."""
    checkouts = {"seconds": Path(__file__).parents[1]} | {"earlier": args.earlier}
    checkouts = {name: path for name, path in checkouts.items() if path}
    seconds = np.median([[*map(_round, checkouts.values())] for _ in range(ROUNDS)], axis=0)
    tasks = ["importing DoWhy and EconML", "then importing dowhy-sbcf"]
    tasks += ["the first fit of an installation, 200 rows", "the first fit of a later process"]
    rows = [
        {"task": task} | {name: f"{each:.2f}" for name, each in zip(checkouts, own, strict=True)}
        for task, own in zip([*tasks, "a fit of 50,000 rows"], seconds.T, strict=True)
    ]
    show("From a new process", rows)
