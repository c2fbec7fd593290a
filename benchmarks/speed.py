"""Speed and memory, as ratios to peers in the same run. Run it on an otherwise idle machine."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from llvmlite.binding import get_host_cpu_features

from benchmarks import (
    speed_fits,
    speed_kinds,
    speed_questions,
    speed_scale,
    speed_start,
    speed_sweeps,
)
from benchmarks.runner import count, show


def processor():
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def machine(_):
    row = {"processor": processor(), "cores": os.cpu_count(), "Python": platform.python_version()}
    row["widest vectors"] = (
        "AVX-512" if get_host_cpu_features().get("avx512f") else "up to 256 bits"
    )
    show("The machine", [row | {name: version(name) for name in ("numba", "dowhy", "econml")}])


PARTS = {
    "sweeps": speed_sweeps.against_peers,
    "streaming": speed_sweeps.against_streaming,
    "mixing": speed_sweeps.effective_draws,
    "fits": speed_fits.fits,
    "outcomes": speed_fits.outcomes,
    "refuters": speed_fits.refuters,
    "prediction": speed_fits.prediction,
    "rows": speed_scale.rows,
    "columns": speed_scale.columns,
    "convergence": speed_scale.convergence,
    "kinds": speed_kinds.growth,
    "arms": speed_kinds.arms,
    "questions": speed_questions.growth,
    "tasks": speed_questions.in_fits,
    "start": speed_start.start,
    "machine": machine,
}


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--simulations", type=count, default=100, help="of each refuter")
    options.add_argument("--earlier", type=Path, help="another checkout, for the part `start`")
    options.add_argument("--rows", nargs="+", type=count, default=[10**3, 10**4, 10**5, 10**6])
    options.add_argument("--chains", type=count, default=4, help="for the part `rows`")
    args = options.parse_args()
    speed_fits.ours(speed_fits.study(200))  # loads the compiled code
    for part in args.parts:
        PARTS[part](args)


if __name__ == "__main__":
    main()
