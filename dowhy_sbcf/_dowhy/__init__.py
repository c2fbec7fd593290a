"""The DoWhy method. Importing this package lets DoWhy find it under its other names."""

import sys
from types import ModuleType

from dowhy_sbcf._dowhy.estimator import ShrinkageBCFEstimator
from dowhy_sbcf._dowhy.refuter import SensitivityRefuter


def _register(module_name: str, class_name: str, ours: type) -> None:
    """DoWhy has no plug-in registry: it imports a module and class named after the method."""
    module = ModuleType(f"dowhy.{module_name}")
    setattr(module, class_name, ours)
    sys.modules[module.__name__] = module


# For "backdoor.shrinkage_bcf", for ShrinkageBCF().dowhy.fit, and for "shrinkage_bcf_sensitivity".
_register(
    "causal_estimators.shrinkage_bcf_estimator", "ShrinkageBcfEstimator", ShrinkageBCFEstimator
)
_register("causal_estimators.dowhy_sbcf", "DowhySbcf", ShrinkageBCFEstimator)
_register(
    "causal_refuters.shrinkage_bcf_sensitivity", "ShrinkageBcfSensitivity", SensitivityRefuter
)
