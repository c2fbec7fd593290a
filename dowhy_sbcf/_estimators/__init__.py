"""What all estimators share: EconML's interface to the model, and scikit-learn's."""

from dowhy_sbcf._estimators.bart import BARTClassifier, BARTRegressor
from dowhy_sbcf._estimators.cate import effect_model_of
from dowhy_sbcf._estimators.forest import ForestEstimator, prepare_refit
