"""What the designs in two stages refuse to be taken for."""

import numpy as np
import pytest
from sklearn.base import clone

from tests.data.designs import fit, make_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_table()


@pytest.mark.parametrize(
    ("design", "name"),
    [("mediation", "direct_"), ("front door", "treated_"), ("instrument", "intention_to_treat_")],
)
def test_a_part_of_a_fit_is_never_fitted_as_something_else(design, name, tmp_path):
    whole = fit(design, DATA)
    part, rows = getattr(whole, name), {} if design == "instrument" else {"M": DATA["M"]}
    part.save(tmp_path / "part")
    for each in (part, type(part).load(tmp_path / "part")):
        with pytest.raises(ValueError, match="part of a fit"):
            each.fit(DATA["Y"], DATA["T"], **rows)
        with pytest.raises(ValueError, match="part of a fit"):
            each.dowhy.fit(DATA["Y"], DATA["T"])
        with pytest.raises(ValueError, match="part of a fit"):
            clone(each)
    assert clone(whole).get_params() == whole.get_params()


@pytest.mark.parametrize("design", ["mediation", "front door"])
@pytest.mark.parametrize("recode", [np.copy, np.negative, np.exp, lambda y: (9 * y + 2).round()])
def test_a_mediator_that_copies_the_outcome_is_refused(design, recode):
    with pytest.raises(ValueError, match="mediator M is a copy or recoding of the outcome"):
        fit(design, DATA.assign(M=recode(DATA["Y"])))


def test_the_labels_of_a_mediator_or_an_instrument_need_no_direction():
    labelled = DATA.assign(M=np.where(DATA["M"] > 0, "b", "a"), Z=np.where(DATA["Z"], "q", "p"))
    for design in ("mediation", "instrument"):
        plain = fit(design, DATA.assign(M=DATA["M"] > 0)).summary().table
        assert fit(design, labelled).summary().table.equals(plain)


def test_without_a_control_the_contrast_says_what_is_encouraged():
    model = fit("instrument", DATA.assign(T=np.where(DATA["T"], "new", "old")))
    effect, encouragement, _ = model.summary(T1="new").table["estimate"]
    assert min(effect, encouragement) > 0
