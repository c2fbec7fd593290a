"""What each table runs, and the figures that the paper (arXiv 2102.06573) prints in it."""

from typing import NamedTuple

from benchmarks.paper.cases import PROPENSITY, RELEVANT
from benchmarks.paper.designs import GROWING_P, SPARSITY
from benchmarks.paper.peers import PEERS


class Panel(NamedTuple):
    title: str
    measures: tuple
    # label: (design, method, the paper's figure for each measure)
    rows: dict


class Table(NamedTuple):
    work: list  # of (design, task)
    panels: list


def _by_method(title, design, measures, figures, suffix=""):
    rows = {method: (design, method + suffix, row) for method, row in figures.items()}
    return Panel(title, measures, rows)


def _by_design(title, figures):
    rows = {}
    for (label, design), row in figures.items():
        rows[f"{label}, BCF"] = (design, "BCF", row[:2])
        rows[f"{label}, SH-BCF"] = (design, "SH-BCF", row[2:])
    work = [(design, "plain_and_shrinkage") for _, design in figures]
    return Table(work, [Panel(title, ("train", "test"), rows)])


TEN_COVARIATES = {
    "BCF": (0.037, 0.447, 0.92),
    "Oracle BCF": (0.034, 0.440, 0.91),
    "SH-BCF": (0.031, 0.380, 0.88),
}
SPLIT_PROBABILITIES = {
    "S-DART": (0.12, 0.43, 0.00, 0.00, 0.00, 0.45, None),
    "T-DART, control": (0.29, 0.70, 0.01, 0.00, 0.00, None, None),
    "T-DART, treated": (0.09, 0.90, 0.00, 0.01, 0.00, None, None),
    "SH-BCF, prognostic": (0.98, 0.01, 0.00, 0.00, 0.01, None, None),
    "SH-BCF, effect": (0.00, 0.96, 0.00, 0.03, 0.01, None, None),
}
# Train and test with 25 covariates, then with 50.
COMPARISON = {
    "S-OLS": (1.91, 1.91, 1.91, 1.91),
    "T-OLS": (1.41, 1.47, 1.68, 1.78),
    "R-LASSO": (1.17, 1.19, 1.20, 1.22),
    "kNN": (1.62, 1.66, 1.72, 1.76),
    "S-BART": (0.77, 0.79, 0.85, 0.86),
    "T-BART": (1.11, 1.11, 1.28, 1.29),
    "CF": (1.05, 1.05, 1.23, 1.23),
    "S-DART": (0.59, 0.60, 0.59, 0.60),
    "T-DART": (0.88, 0.89, 0.90, 0.90),
    "BCF": (0.79, 0.82, 0.86, 0.88),
    "SH-BCF": (0.54, 0.56, 0.55, 0.55),
    "CMGP": (0.59, 0.61, 0.85, 0.77),
    "NSGP": (0.60, 0.62, 0.74, 0.75),
}
TARGETED_SELECTION = {
    "estimated": {
        "BCF": (-0.06, 0.49, 0.94, 0.091),
        "SH-BCF": (-0.05, 0.38, 0.96, 0.003),
        "SH-BCF, no propensity": (-0.05, 0.38, 0.96, None),
        "I-BCF, k = 50": (-0.05, 0.39, 0.96, 0.098),
        "I-BCF, k = 100": (-0.05, 0.40, 0.96, 0.175),
    },
    "known": {
        "BCF": (-0.03, 0.38, 0.95, 0.091),
        "SH-BCF": (-0.02, 0.31, 0.97, 0.955),
        "SH-BCF, no propensity": (-0.06, 0.39, 0.96, None),
        "I-BCF, k = 50": (-0.02, 0.31, 0.97, 0.969),
        "I-BCF, k = 100": (-0.02, 0.31, 0.97, 0.969),
    },
}
PREDICTION = {
    "BART": (2.11, 21.85, 18.03, 6.85, 11.18, 6.63),
    "long BART": (1.99, 21.77, 18.06, 6.81, 11.09, 6.51),
    "DART": (1.74, 66.43, 43.94, 10.49, 24.04, 39.44),
}
# Train and test for BCF, then for SH-BCF.
BY_P = [
    (0.91, 0.94, 0.83, 0.87),
    (1.30, 1.33, 1.12, 1.15),
    (1.57, 1.62, 1.23, 1.27),
    (1.66, 1.71, 1.26, 1.30),
    (1.74, 1.78, 1.32, 1.35),
]
BY_SPARSITY = [
    (0.96, 0.98, 0.92, 0.95),
    (0.91, 0.93, 0.88, 0.93),
    (0.85, 0.87, 0.81, 0.83),
    (0.67, 0.67, 0.66, 0.66),
]

TABLES = {
    1: Table(
        [("ten covariates", "oracle")],
        [
            _by_method(
                "Ten covariates", "ten covariates", ("bias", "error", "coverage"), TEN_COVARIATES
            )
        ],
    ),
    2: Table(
        [("prognostic against moderating", "split_probabilities")],
        [
            _by_method(
                "Split probabilities",
                "prognostic against moderating",
                ("X1", "X2", "X3", "X4", "X5", "Z", PROPENSITY),
                SPLIT_PROBABILITIES,
            )
        ],
    ),
    3: Table(
        [
            (f"comparison {p}", task)
            for p in (25, 50)
            for task in ["plain_and_shrinkage", "metalearners", *PEERS]
        ],
        [
            _by_method(
                f"Root PEHE with {p} covariates",
                f"comparison {p}",
                ("train", "test"),
                {method: row[columns] for method, row in COMPARISON.items()},
            )
            for p, columns in [(25, slice(2)), (50, slice(2, 4))]
        ],
    ),
    4: Table(
        [("targeted selection", "targeted_selection")],
        [
            _by_method(
                f"Targeted selection, {kind} propensity",
                "targeted selection",
                ("bias", "error", "coverage", "on propensity"),
                figures,
                suffix=f" ({kind})",
            )
            for kind, figures in TARGETED_SELECTION.items()
        ],
    ),
    5: Table(
        [("prediction", "bart_and_dart"), ("prediction", "long_bart")],
        [_by_method("Test error and splits", "prediction", ("RMSE", *RELEVANT), PREDICTION)],
    ),
    6: _by_design(
        "Root PEHE as P grows",
        {(f"P = {p}", f"growing {p}"): row for p, row in zip(GROWING_P, BY_P, strict=True)},
    ),
    7: _by_design(
        "Root PEHE by kind of sparsity",
        {(name, name): row for name, row in zip(SPARSITY, BY_SPARSITY, strict=True)},
    ),
}
