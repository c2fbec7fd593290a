"""Shrinkage Bayesian Causal Forests for DoWhy and EconML."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._dowhy import ShrinkageBCFEstimator  # this import registers the DoWhy routes
from dowhy_sbcf._estimators import BARTClassifier, BARTRegressor
from dowhy_sbcf._public import (
    ShrinkageBCF,
    ShrinkageBCFDiD,
    ShrinkageBCFFrontDoor,
    ShrinkageBCFIV,
    ShrinkageBCFMediation,
)

if TYPE_CHECKING:
    from dowhy_sbcf import datasets, interpret, plots

__version__ = "0.3.0"

__all__ = [
    "BARTClassifier",
    "BARTRegressor",
    "FitWarning",
    "ShrinkageBCF",
    "ShrinkageBCFDiD",
    "ShrinkageBCFEstimator",
    "ShrinkageBCFFrontDoor",
    "ShrinkageBCFIV",
    "ShrinkageBCFMediation",
    "datasets",
    "interpret",
    "plots",
]

_LAZY_MODULES = ("datasets", "interpret", "plots")

# Pickles, and the method name that `est.dowhy` builds, must not depend on our private layout.
for _name in set(__all__) - set(_LAZY_MODULES):
    globals()[_name].__module__ = __name__


def __getattr__(name: str) -> ModuleType:
    if name in _LAZY_MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
