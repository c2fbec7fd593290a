"""The data sets of the accuracy benchmark. Each is a function of a seed."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import shapes, surfaces
from benchmarks.split import split
from dowhy_sbcf import datasets


def from_paper(make, n_train, seed, **options):
    study = make(random_state=seed, **options)
    return split(study.X, study.T, study.Y, study.effect, n_train)


def own(kind, seed):
    """1,000 training rows of a smooth, confounded study, with the one change that `kind` names."""
    rng = np.random.default_rng(seed)
    n, p = 1500, 30 if kind == "weak confounders" else 10
    x = rng.standard_normal((p, n))
    x[7:10] = x[7:10] > 0.3
    prognostic = x[0] + np.sin(2 * x[1]) + 0.5 * x[2] * x[3] + x[7]
    effect = 1 + np.tanh(x[0]) + 0.5 * x[4] * x[8]
    logit = 0.6 * x[0] - 0.4 * x[1] + 0.4 * x[7] - 0.3
    noise = rng.standard_normal(n)
    if kind == "step effect":
        prognostic = 2.0 * (x[0] > 0) - 1.5 * (x[1] > 0.7) + x[7]
        effect = 2.0 * (x[2] > 0.3) - 1.0 * (x[0] < -0.5) * x[8]
    elif kind == "linear effect":
        prognostic = x[0] - x[1] + 0.5 * x[2] + 0.5 * x[5] + x[7]
        effect = 1 + 0.6 * x[0] - 0.4 * x[2] + 0.3 * x[4] + 0.5 * x[8]
    elif kind in ("constant effect", "nil effect"):
        effect = np.full(n, float(kind == "constant effect"))
    elif kind == "weak confounders":
        prognostic = prognostic + 0.15 * x[10:].sum(axis=0)
        logit = logit + 0.15 * x[10:].sum(axis=0)
    elif kind == "poor overlap":
        logit = 3.5 * logit
    elif kind == "non-linear assignment":
        prognostic = prognostic + 0.5 * x[5] ** 2
        logit = 0.8 * (x[5] ** 2 - 1) + 0.8 * x[2] * x[3] + 0.3 * x[0]
    elif kind == "5% treated":
        logit = logit - 3.05
    elif kind == "skewed covariates":
        x[:7] = np.exp(1.5 * x[:7])
    elif kind == "heavy tails":
        noise = rng.standard_t(2.5, n)
    elif kind == "noisy small arm":
        logit = logit - 1.4
    T = rng.binomial(1, expit(logit))
    if kind == "noisy small arm":
        noise = noise * np.where(T, 3.0, 0.7)
    X = pd.DataFrame(x.T).add_prefix("x")
    return split(X, T, prognostic + effect * T + noise, effect, 1000)


def _hold_out_a_tenth(X, T, Y, effect, seed):
    order = np.random.default_rng(seed).permutation(len(X))
    T, Y, effect = (np.asarray(column)[order] for column in (T, Y, effect))
    return split(X.iloc[order], T, Y, effect, int(0.9 * len(X)))


def ihdp(folder, replication):
    x = pd.read_csv(folder / "ihdp_sim_x.csv")
    y = pd.read_csv(folder / "ihdp_sim_y.csv.gz").query(f"rep == {replication}")
    X = x.drop(columns=["unit", "treat"])
    return _hold_out_a_tenth(X, x.treat, y.y, y.mu1 - y.mu0, replication)


def ihdp_test_units(folder, replication):
    """The usual split, of Johansson, Shalit and Sontag."""
    x = pd.read_csv(folder / "ihdp_sim_x.csv")
    y = pd.read_csv(folder / "ihdp_sim_y.csv.gz").query(f"rep == {replication}")
    units = pd.read_csv(folder / "ihdp_sim_test_units.csv").query(f"rep == {replication}").unit
    order = np.argsort(x.unit.isin(units).to_numpy(), kind="stable")
    T, Y, effect = (column.to_numpy()[order] for column in (x.treat, y.y, y.mu1 - y.mu0))
    return split(x.drop(columns=["unit", "treat"]).iloc[order], T, Y, effect, len(x) - len(units))


def acic(folder, setting):
    X = pd.read_csv(folder / "acic2017_x.csv.gz").drop(columns="unit")
    y = pd.read_csv(folder / "acic2017_y.csv.gz").query(f"setting == {setting}")
    return _hold_out_a_tenth(X, y.z, y.y, y.cate, setting)


OWN = [
    "step effect",
    "linear effect",
    "constant effect",
    "nil effect",
    "weak confounders",
    "poor overlap",
    "non-linear assignment",
    "5% treated",
    "skewed covariates",
    "heavy tails",
    "noisy small arm",
]
SIMULATED = {
    "P = 25": partial(from_paper, datasets.make_comparison, 700),
    "P = 50": partial(from_paper, datasets.make_comparison, 700, n_features=50),
    "ten covariates": partial(from_paper, datasets.make_ten_covariates, 1000, n_samples=1300),
    "targeted selection": partial(
        from_paper, datasets.make_targeted_selection, 1000, n_samples=1300
    ),
    "P = 150, N = 250": partial(from_paper, datasets.make_growing_p, 175),
    "no sparsity": partial(from_paper, datasets.make_sparsity, 350),
    **{kind: partial(own, kind) for kind in OWN},
}
PUBLIC = {
    "IHDP": (ihdp, range(1, 51)),
    "ACIC 2017": (acic, range(17, 25)),
    "IHDP, usual test units": (ihdp_test_units, range(1, 51)),
}
SUITES = {
    "general": [*SIMULATED, "IHDP", "ACIC 2017"],
    "shapes": list(shapes.DESIGNS),
    "surfaces": [*surfaces.DESIGNS, "IHDP, usual test units"],
}
SIMULATED |= {name: partial(shapes.make, name) for name in shapes.DESIGNS}
SIMULATED |= {name: partial(surfaces.make, name) for name in surfaces.DESIGNS}


def load(design, seed, folder=None):
    return PUBLIC[design][0](folder, seed) if design in PUBLIC else SIMULATED[design](seed)
