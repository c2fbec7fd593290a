"""Resumable runs: each result is cached on disk under its key, and summarised as Markdown."""

import argparse
import ast
import hashlib
import importlib
import json
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import dowhy_sbcf

CACHE = Path(__file__).parent / ".cache"
# Defaults were tuned on seeds below this one.
FIRST_SEED = 2000


def count(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parser(description, replications=None, data=False):
    """The options that the benchmarks share."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--jobs", type=int, default=-1, help="processes to use")
    if replications:
        options.add_argument("--replications", type=count, default=replications)
    if data:
        options.add_argument("--data", type=Path, help="folder of public data: docs/benchmarks.md")
    return options


@cache
def source_digest():
    """Part of the key of our own results, so that a change to the code computes them anew.

    Comments and docstrings are left out.
    """
    sources = sorted(Path(dowhy_sbcf.__file__).parent.rglob("*.py"))
    return hashlib.sha256("".join(map(_code_of, sources)).encode()).hexdigest()[:12]


def _code_of(path):
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return ast.unparse(tree)


def _path(function, key):
    name = hashlib.sha256(repr(key).encode()).hexdigest()[:20]
    return CACHE / function.__name__ / f"{name}.json"


def _compute(function, key, path, context):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = function(**key, **context)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps({**key, **result}, default=float))
    partial.replace(path)


def _importable(function):
    """The same function under its module's real name, so that workers import it.

    One from ``__main__`` is pickled with its globals, which can fail for SciPy's ufuncs.
    """
    module = importlib.import_module(sys.modules[function.__module__].__spec__.name)
    return getattr(module, function.__name__)


def run(function, keys, jobs=1, **context):
    """Return a frame of ``function(**key, **context)`` for each key, computing only new ones."""
    function = _importable(function)
    paths = [_path(function, key) for key in keys]
    Parallel(n_jobs=jobs, batch_size=1)(
        delayed(_compute)(function, key, path, context)
        for key, path in zip(keys, paths, strict=True)
        if not path.exists()
    )
    return pd.DataFrame(cached(function, keys))


def cached(function, keys):
    """The results that `run` has so far for these keys."""
    paths = [_path(function, key) for key in keys]
    return [json.loads(path.read_text()) for path in paths if path.exists()]


def with_error(values, digits=2):
    """Format a mean with the half-width of its 95% Monte Carlo interval."""
    values = pd.Series(values, dtype=float).dropna()
    if values.empty:
        return "-"
    return f"{values.mean():.{digits}f} ± {1.96 * values.sem():.{digits}f}"


def markdown(table):
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy(object)]
    return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)


def show(title, rows):
    """Print a list of dicts as a Markdown table."""
    print(f"\n### {title}\n\n{markdown(pd.DataFrame(rows).fillna('-'))}", flush=True)


def rmse(estimate, truth):
    return float(np.sqrt(np.mean((estimate - truth) ** 2)))


def coverage(low, high, truth):
    return float(np.mean((low <= truth) & (truth <= high)))


def interval_score(low, high, truth):
    """Gneiting and Raftery's score of 95% intervals: width plus 40 times the miss."""
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return float(np.mean(high - low + 40 * miss))
