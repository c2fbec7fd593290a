"""The same tasks in this checkout and in an earlier one, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.runner import show

FIRST_FIT = "from benchmarks.speed_fits import *; print(timed(ours, study(200))[0])"
HILLSTROM = """
from pathlib import Path
from benchmarks.real_data import real_study
from benchmarks.speed_fits import ours, study
ours(study(200))
print(real_study("Hillstrom (points of visits)", 1000, "", Path({!r}))["seconds"])
"""
QUICKSTART = """
import time
from examples.quickstart import main
start = time.perf_counter()
main()
print(time.perf_counter() - start)
"""


def _last_number(program, checkout, cache):
    settings = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout.resolve())}
    options = {"env": settings, "cwd": checkout, "stderr": subprocess.DEVNULL}
    return float(subprocess.check_output([sys.executable, "-c", program], **options).split()[-1])


def against_earlier(args):
    """Without `--earlier`, this checkout alone."""
    tasks = {"a first fit, compiling": FIRST_FIT, "a first fit, cached": FIRST_FIT}
    tasks["the quickstart"] = QUICKSTART
    if args.data:
        tasks["Hillstrom's visits, CPU time"] = HILLSTROM.format(str(args.data.resolve()))
    checkouts, rows = [Path(__file__).parents[1], *[args.earlier] * bool(args.earlier)], []
    with tempfile.TemporaryDirectory() as folder:
        for name, program in tasks.items():
            # Each round compiles into a cache of its own, which the later tasks find full.
            rounds = [
                [_last_number(program, checkout, f"{folder}/{i}") for checkout in checkouts]
                for i in range(3 if program == FIRST_FIT else 1)
            ]
            now, *earlier = np.median(rounds, axis=0)
            rows.append({"task": name, "seconds": f"{now:.1f}"})
            for seconds in earlier:
                rows[-1] |= {"earlier": f"{seconds:.1f}", "ratio": f"{now / seconds:.2f}"}
    show("Whole tasks, from a new process", rows)
