"""Fit the PyPI package `cmgp` in its own environment: ``run_cmgp.py DATA.npz EFFECTS.npy``.

The NSGP row uses ``benchmarks/nsgp.py``: in cmgp 0.1.2, ``mode="NSGP"`` raises AttributeError.
"""

import sys

import numpy as np
from cmgp import CMGP

# A tenth of the package's default, and still about half a minute a fit.
ITERATIONS = 100

if __name__ == "__main__":
    data = np.load(sys.argv[1])
    np.random.seed(data["seed"])  # noqa: NPY002  GPy initialises from the global state
    model = CMGP(data["X"], data["T"], data["Y"], max_gp_iterations=ITERATIONS)
    np.save(sys.argv[2], model.predict(data["rows"]).ravel())
