"""The manual's code runs, page by page."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
CODE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if CODE.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.usefixtures("blank_images")
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {}
    for block in CODE.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")
    assert {"model", "estimate", "est"} & set(namespace)


@pytest.mark.usefixtures("blank_images")
def test_the_e_mail_tutorial_runs_on_a_file_of_the_same_shape(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    rng, n, namespace = np.random.default_rng(0), 3000, {}
    data = pd.DataFrame(
        rng.integers(2, size=(n, 5)), columns=["mens", "womens", "newbie", "zip_code", "channel"]
    )
    data["recency"], data["history"] = rng.integers(1, 13, n), rng.lognormal(5, 1, n)
    data["segment"] = rng.choice(["No E-Mail", "Mens E-Mail", "Womens E-Mail"], n)
    data["visit"] = rng.binomial(
        1, 0.1 + 0.4 * data["womens"] * (data["segment"] == "Womens E-Mail")
    )
    data.assign(spend=data["visit"] * rng.lognormal(3, 0.5, n)).to_csv("hillstrom.csv", index=False)
    page = (ROOT / "docs" / "tutorials" / "email.md").read_text("utf-8")
    for block in CODE.findall(page.replace("```py\n", "```python\n")):
        exec(compile(block, "email.md", "exec"), namespace)
    plt.close("all")
    assert namespace["result"].policy_value["lower"].iloc[0] > 0
    assert "Choose the women&#39;s e-mail for" in (tmp_path / "report.html").read_text("utf-8")
