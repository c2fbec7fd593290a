"""The DoWhy method. Importing this package lets DoWhy find it under its other names."""

import sys
from types import ModuleType

from dowhy_sbcf._dowhy.estimator import ShrinkageBCFEstimator


def _register(module_name: str, class_name: str) -> None:
    """DoWhy has no plug-in registry: it imports a module and class named after the method."""
    module = ModuleType(f"dowhy.causal_estimators.{module_name}")
    setattr(module, class_name, ShrinkageBCFEstimator)
    sys.modules[module.__name__] = module


_register("shrinkage_bcf_estimator", "ShrinkageBcfEstimator")  # "backdoor.shrinkage_bcf"
_register("dowhy_sbcf", "DowhySbcf")  # ShrinkageBCF().dowhy.fit
