"""The paper's designs by name, each split into training and test rows."""

from functools import partial
from typing import NamedTuple

from dowhy_sbcf import datasets

GROWING_P = (5, 10, 50, 100, 150)
SPARSITY = {
    "not sparse": None,
    "sparse propensity": "propensity",
    "sparse prognostic": "prognostic",
    "sparse effect": "effect",
}

# name: (maker, share of the rows used for training)
DESIGNS = {
    "ten covariates": (datasets.make_ten_covariates, 1.0),
    "prognostic against moderating": (datasets.make_prognostic_vs_moderating, 1.0),
    **{f"comparison {p}": (partial(datasets.make_comparison, n_features=p), 0.7) for p in (25, 50)},
    "targeted selection": (datasets.make_targeted_selection, 1.0),
    "prediction": (datasets.make_prediction, 0.7),
    **{f"growing {p}": (partial(datasets.make_growing_p, n_features=p), 0.7) for p in GROWING_P},
    **{
        name: (partial(datasets.make_sparsity, sparse=surface), 0.7)
        for name, surface in SPARSITY.items()
    },
}


class Split(NamedTuple):
    study: datasets.Study
    train: slice
    test: slice

    def training(self):
        """Y, T and X of the training rows."""
        return self.study.Y[self.train], self.study.T[self.train], self.study.X.iloc[self.train]


def load(design, seed):
    make, share = DESIGNS[design]
    study = make(random_state=seed)
    # Rows are independent, so the first ones are a random sample.
    cut = round(share * len(study.X))
    return Split(study, slice(cut), slice(cut, None))
