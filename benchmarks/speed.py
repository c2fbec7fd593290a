"""Speed and memory, as ratios to peers in the same run. Run it on an otherwise idle machine."""

import argparse
import os
import platform
from pathlib import Path

from benchmarks import speed_earlier, speed_fits, speed_kinds, speed_scale, speed_sweeps
from benchmarks.runner import count

PARTS = {
    "sweeps": speed_sweeps.against_peers,
    "streaming": speed_sweeps.against_streaming,
    "mixing": speed_sweeps.effective_draws,
    "fits": speed_fits.fits,
    "families": speed_fits.families,
    "outcomes": speed_fits.outcomes,
    "refuters": speed_fits.refuters,
    "prediction": speed_fits.prediction,
    "rows": speed_scale.rows,
    "columns": speed_scale.columns,
    "convergence": speed_scale.convergence,
    "kinds": speed_kinds.growth,
    "tasks": speed_earlier.against_earlier,
}


def processor():
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument("--simulations", type=count, default=100, help="of each refuter")
    options.add_argument("--data", type=Path, help="folder of public data: docs/benchmarks.md")
    options.add_argument("--earlier", type=Path, help="another checkout, for the part `tasks`")
    options.add_argument("--rows", nargs="+", type=count, default=[10**3, 10**4, 10**5, 10**6])
    options.add_argument("--chains", type=count, default=4, help="for the part `rows`")
    args = options.parse_args()
    print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    speed_fits.ours(speed_fits.study(200))  # loads the compiled code
    for part in args.parts:
        PARTS[part](args)


if __name__ == "__main__":
    main()
