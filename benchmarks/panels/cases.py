"""Each method's scores on a list of panels. The peers' stay cached when our package changes."""

import hashlib
from pathlib import Path

import pandas as pd

from benchmarks.panels import designs, methods, tables
from benchmarks.runner import run, source_digest

METHODS = ["ours", "CS", "grf"]


def edition(*modules):
    source = b"".join(Path(module.__file__).read_bytes() for module in modules)
    return hashlib.sha256(source).hexdigest()[:12]


def compare(task, keys, forest_keys, used, jobs, **context):
    """A row for each key. grf is slow, and so gets fewer. `task` also takes method and version."""
    table = pd.DataFrame(keys)[["name", "seed"]]
    for method in used:
        version = source_digest() + edition(methods) if method == "ours" else ""
        own = forest_keys if method == "grf" else keys
        if own:
            own = [key | {"method": method, "version": version} for key in own]
            scores = run(task, own, jobs, **context).set_index(["name", "seed"])
            prefix = "" if method == "ours" else f"{method}'s "
            table = table.join(scores.add_prefix(prefix), on=["name", "seed"])
    return tables.filled(table)


def simulated_panel(method, name, seed, edition, version):
    return methods.score(method, designs.simulate(name, seed), designs.population(name), seed)


def simulated(names, seeds, n_forests, used, jobs):
    made = {"edition": edition(designs)}
    keys = [{"name": name, "seed": seed} | made for name in names for seed in seeds]
    many = [key for key in keys if not designs.DESIGNS[key["name"]].treated]
    forest_keys = [key for key in many if key["seed"] in seeds[:n_forests]]
    table = compare(simulated_panel, keys, forest_keys, used, jobs)
    own = [designs.DESIGNS[name] for name in table["name"]]
    return table.assign(
        trends=[design.trends for design in own],
        few=[bool(design.treated) for design in own],
        constant=[design.effect in ("constant", "exposure") for design in own],
    )
