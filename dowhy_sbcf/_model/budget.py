"""Refuse settings that no memory could hold, or no run could finish, before any work is done.

They are checked by `fit` alone: a saved model opens whatever its settings were.
"""

from dowhy_sbcf._data import limits
from dowhy_sbcf._model.schedules import schedules_for
from dowhy_sbcf._model.settings import Settings


def check_budget(
    settings: Settings, n_rows: int = 0, n_columns: int = 0, n_arms: int = 2, n_clusters: int = 0
) -> None:
    """The defaults are those of the smallest data, for a first check before it is read."""
    schedule = schedules_for(settings, n_rows)[-1]
    n_trees, trees = settings.prognostic.n_trees, "n_trees"
    if settings.effect is not None:
        n_trees += settings.effect.n_trees * (n_arms - 1)
        trees = "prognostic_trees plus effect_trees for each arm but the control"
    n_draws, draws = settings.n_chains * schedule.n_draws, "n_chains times n_draws"
    if not n_rows and settings.n_draws is None:
        n_draws = settings.n_chains  # the default is not known yet
    fewer = "Keep fewer draws, with a larger thin if you need a long run."
    fewer_clusters = "Fit on a sample of the clusters, or leave out groups if most are single rows."
    fewer_rows = "Fit on a random sample of the rows, or merge arms."
    by_cluster = f"{draws} times the arms times the clusters in groups"
    for what, size, limit, way_out in [
        ("n_chains", settings.n_chains, limits.MAX_CHAINS, "Run fewer, longer chains."),
        (draws, n_draws, limits.MAX_DRAWS, fewer),
        (trees, n_trees, limits.MAX_TREES, "Use fewer trees."),
        ("n_burnin", schedule.n_burnin, limits.MAX_SWEEPS, "Lower it."),
        ("n_draws times thin", schedule.n_draws * schedule.thin, limits.MAX_SWEEPS, "Lower thin."),
        ("min_samples_leaf", settings.min_samples_leaf, limits.MAX_ROWS, "Lower it."),
        (f"{draws} times the trees ({trees})", n_draws * n_trees, limits.MAX_KEPT_TREES, fewer),
        (f"{draws} times the columns", n_draws * n_columns, limits.MAX_DRAW_CELLS, fewer),
        ("The number of clusters in groups", n_clusters, limits.MAX_CLUSTERS, fewer_clusters),
        (by_cluster, n_draws * n_arms * n_clusters, limits.MAX_CLUSTER_CELLS, fewer),
        ("The rows times the arms of T", n_rows * n_arms, limits.MAX_ARM_CELLS, fewer_rows),
    ]:
        if size > limit:
            raise ValueError(f"{what} is {size:,}; the limit is {limit:,}. {way_out}")
