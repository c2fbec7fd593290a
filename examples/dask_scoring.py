"""Score a partitioned Dask frame with a fitted model: ``python examples/dask_scoring.py``.

Needs the ``dask`` extra. The model travels to the workers, the rows stay where they are,
and each partition is scored in bounded memory.
"""

from __future__ import annotations

import copy
from functools import partial

import dask
import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster

from dowhy_sbcf import ShrinkageBCF
from dowhy_sbcf.datasets import make_ten_covariates

SCORES = {"effect": "float64", "lower": "float64", "upper": "float64"}


def score_partition(rows: pd.DataFrame, model: ShrinkageBCF) -> pd.DataFrame:
    """Return each row's effect and its 95% interval."""
    if rows.empty:  # a filter can leave a partition with no rows
        return pd.DataFrame(index=rows.index, columns=list(SCORES)).astype(SCORES)
    X = rows[list(model.feature_names_in_)]
    lower, upper = model.effect_interval(X)
    return pd.DataFrame({"effect": model.effect(X), "lower": lower, "upper": upper}, rows.index)


def score(frame: dd.DataFrame, model: ShrinkageBCF) -> dd.DataFrame:
    """Return the scores of a Dask frame, as a lazy Dask frame."""
    one_thread = copy.copy(model).set_params(n_jobs=1)  # Dask already keeps the cores busy
    return frame.map_partitions(partial(score_partition, model=one_thread), meta=SCORES)


def simulate_partition(seed: int, n_rows: int) -> pd.DataFrame:
    """Stand in for one file of ``dd.read_parquet``."""
    return make_ten_covariates(n_rows, random_state=seed).X


def main(n_partitions: int = 8, rows_per_partition: int = 25_000) -> None:
    """Fit on a small study, then score a large population on the current Dask client."""
    study = make_ten_covariates(1000, random_state=0)
    model = ShrinkageBCF(random_state=0).fit(study.Y, study.T, X=study.X)

    seeds = range(1, n_partitions + 1)
    population = dd.from_map(simulate_partition, seeds, n_rows=rows_per_partition)
    scores = score(population, model)
    mean, gain = dask.compute(scores["effect"].mean(), (scores["lower"] > 0).mean())
    print(f"Scored {n_partitions * rows_per_partition:,} rows. The mean effect is {mean:.2f},")
    print(f"and {gain:.0%} of the rows have an interval above zero.")


if __name__ == "__main__":
    # For a real cluster, replace these two by Client("tcp://scheduler:8786").
    with LocalCluster(host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster):
        main()
