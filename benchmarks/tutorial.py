"""The e-mail tutorial on Hillstrom's data, which the manual's own build cannot run."""

import contextlib
import io
import os
import re
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd

from benchmarks.references import with_interval
from benchmarks.runner import parser, show

PAGE = Path(__file__).parents[1] / "docs" / "tutorials" / "email.md"


def run_page(data):
    names, home = {}, Path.cwd()
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        data.to_csv(Path(folder) / "hillstrom.csv", index=False)
        os.chdir(folder)
        for block in re.findall(r"^```py\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M):
            exec(block, names)
        os.chdir(home)
    return names


def main():
    options = parser(__doc__, data=True)
    if not (folder := options.parse_args().data):
        options.error("--data is needed")
    found = run_page(pd.read_csv(folder / "hillstrom.csv.gz"))
    plan, realised = found["plan"], found["result"].policy_value
    shares = plan.table["treatment"].value_counts(normalize=True)
    show(
        "Shares", [{"Treatment": arm, "Customers": f"{share:.0%}"} for arm, share in shares.items()]
    )
    rows = [
        {
            "The plan's gain in dollars, over": rival,
            "Promised": f"{row['promised'] * len(plan.table):,.0f}",
            "Realised, with its 95% interval": with_interval(
                row["total"], row[["total_lower", "total_upper"]], 0
            ),
        }
        for rival, row in realised.iterrows()
    ]
    show("Gains", rows)


if __name__ == "__main__":
    main()
