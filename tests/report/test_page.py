"""The report says what was found, stands alone, and keeps users' text as text."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import FitWarning, interpret
from dowhy_sbcf._wording import number


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_it_leads_with_the_finding_and_is_reproducible(trial_model, trial, tmp_path):
    first = interpret.report(trial_model, trial.X, tmp_path / "a.html")
    lead, _ = Page(first).text.split("What the data cannot show")
    assert f"raises Y by {number(trial_model.ate(trial.X))}" in lead
    assert "higher as better, the chance that it helps is over 99%" in lead
    assert "The effect varies with age" in lead
    second = interpret.report(trial_model, trial.X, str(tmp_path / "b.html"))
    assert first.read_bytes() == second.read_bytes()


def test_names_and_levels_stay_text(small, tmp_path):
    rng = np.random.default_rng(0)
    name, level = '"><script>alert(1)</script> $\\x{$ 年齢', "<iframe src=x>\x01&amp;"
    X = pd.DataFrame({name: rng.choice([level, "b", "c"], 300)})
    T = pd.Series(rng.choice(["<b>no", "<u>yes"], 300), name="</title><i>")
    Y = (3.0 * (T == "<u>yes") * (X[name] == level) + rng.normal(0, 0.3, 300)).rename("<em>")
    model = small().fit(Y, T, X=X)
    page = Page(interpret.report(model, X, tmp_path / "page.html"))
    assert not page.tags & {"script", "iframe", "b", "u", "i", "em", "link"}
    assert f"{name} = {level}" in page.text
    assert ("alt", f"The effect along {name}") in page.attributes
    sources = [value for key, value in page.attributes if key in ("src", "href")]
    assert len(sources) >= 5
    for source in sources:
        image = ElementTree.fromstring(base64.b64decode(source.split("base64,")[1]))
        assert not [element for element in image.iter() if element.tag.endswith("script")]
    assert "<script" not in interpret.subgroups(model, X)._repr_html_()


def test_a_doubtful_fit_is_flagged_at_the_top(small, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    T = X[:, 0] + 0.3 * rng.normal(size=400) > 0
    Y = rng.normal(size=400)
    with pytest.warns(FitWarning):
        # Each row comes twice, with opposite outcomes, so chance cannot pass for an effect.
        model = small().fit(np.r_[Y, -Y], np.r_[T, T], X=np.r_[X, X])
    lead, rest = Page(interpret.report(model, X, tmp_path / "p.html")).text.split("cannot show")
    assert "Overlap is poor" in lead
    assert "do not settle" in lead
    assert "may well be noise" in rest


def test_each_arm_of_a_binary_outcome_where_lower_is_better(small, tmp_path):
    rng = np.random.default_rng(0)
    T = pd.Series(rng.choice(["a", "b", "c"], 900), name="drug")
    died = pd.Series(rng.random(900) < T.map({"a": 0.5, "b": 0.1, "c": 0.9}), name="died")
    path = interpret.report(small().fit(died, T), path=tmp_path / "p.html", lower_is_better=True)
    text = Page(path).text
    assert "drug = b rather than a lowers the chance that died is 1" in text
    assert "drug = c rather than a raises" in text
    assert text.index("helps is over 99%") < text.index("helps is under 1%")
    assert "all rows (100%): drug = b" in text


def test_a_missing_path_or_folder_is_refused(trial_model, trial, tmp_path):
    with pytest.raises(TypeError, match="needs a path"):
        interpret.report(trial_model, trial.X)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        interpret.report(trial_model, trial.X, tmp_path / "nowhere" / "page.html")
