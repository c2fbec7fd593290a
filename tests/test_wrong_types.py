"""An argument of the wrong type gets an error that names it, in every public call."""

import inspect

import pandas as pd
import pytest
from matplotlib.figure import Figure

from dowhy_sbcf import ShrinkageBCF, interpret, plots
from tests.data.designs import COVARIATES, fit, make_table
from tests.panel import studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_table()
X = DATA[COVARIATES]
SLIPS = ["False", object(), DATA[["age", "income"]][:7]]
METHODS = [
    name
    for name, value in inspect.getmembers(ShrinkageBCF, inspect.isfunction)
    if value.__module__.startswith("dowhy_sbcf") and name[0] != "_" and name != "fit"
]
FUNCTIONS = [
    value
    for module in (interpret, plots)
    for value in map(vars(module).get, module.__all__)
    if inspect.isfunction(value)
]
# For these, any text will do.
TEXTS = {"path", "by", "covariate", "covariates"}
DESIGNS = {
    "dose": "dose",
    "elasticity": "dose",
    "survival": "time",
    "event_study": "panel",
}  # by a word in the call


@pytest.fixture(scope="module")
def models():
    fits = {design: fit(design, DATA) for design in ("binary", "dose", "time")}
    return fits | {"panel": studies.fit(studies.rollout(100), None, studies.TINY)}


@pytest.fixture(scope="module")
def sound(models, tmp_path_factory):
    """A sound value for each argument that some call requires."""
    model, W = models["binary"], DATA[["income"]]
    seen = {"Y": DATA["cured"], "T": DATA["T"], "W": W, "sample_weight": DATA["weight"]}
    return seen | {
        "X": X,
        "by": "city",
        "covariate": "age",
        "path": tmp_path_factory.mktemp("slips") / "file",
        "refit": False,
        "summary": model.summary(),
        "table": interpret.importance(model, X),
        "subgroups": interpret.subgroups(model, X),
        "policy": interpret.policy(model, X),
        "sensitivity": interpret.sensitivity(model, X, **seen),
        "validation": interpret.validate(model, X, **seen),
    }


@pytest.mark.parametrize("call", METHODS + FUNCTIONS, ids=lambda c: getattr(c, "__name__", c))
def test_the_argument_is_named(models, sound, call, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    name = getattr(call, "__name__", call)
    model = models[next((DESIGNS[word] for word in DESIGNS if word in name), "binary")]
    call = getattr(model, call) if isinstance(call, str) else call
    parameters = inspect.signature(call).parameters
    names = [each for each in parameters if each != "options"]
    names += ["T0", "T1", "W", "propensity", "groups", "sample_weight"] * ("options" in parameters)
    given = {"model": model, "ax": Figure().subplots(), **sound}
    if name in ("robustness_value", "sensitivity_interval", "sensitivity_summary"):
        del given["T"]  # which names an arm there
    given = {each: given[each] for each in names if each in given}
    unnamed = []
    for argument in names:
        for slip in SLIPS[argument in TEXTS :]:
            try:
                call(**{**given, argument: slip})
                unnamed.append((argument, type(slip).__name__, "no error"))
            except Exception as error:
                said = str(error) if isinstance(error, TypeError | ValueError) else ""
                if not pd.Series([said]).str.contains(rf"\b{argument}\b").item():
                    unnamed.append((argument, type(slip).__name__, repr(error)[:90]))
    assert unnamed == []
