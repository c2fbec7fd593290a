"""The printed tables. A peer's scores are in columns such as "CS's error"."""

import numpy as np

from benchmarks.runner import rmse, show

COVERED = ["average", "exposures", "band"]
# Columns that are missing if a method was left out, or refused every panel.
_SHARED = [*COVERED, "error", "width", "false alarm"]
_OTHERS = [
    "root PEHE",
    "grf's root PEHE",
    "without cohort",
    "rows",
    "detected",
    "warned",
    "seconds",
]


def filled(table):
    names = [f"{owner}{name}" for owner in ["", "CS's "] for name in _SHARED] + _OTHERS
    return table.assign(**{name: np.nan for name in names if name not in table})


def text(number, digits=2):
    return "-" if np.isnan(number) else f"{number:.{digits}f}"


def ratio(rows, ours, theirs):
    """Of root mean squares, over the fits that have both."""
    both = rows[[ours, theirs]].dropna().to_numpy(float)
    return rmse(both[:, 0], 0) / rmse(both[:, 1], 0) if len(both) else np.nan


def pooled_ratio(rows, ours, theirs):
    """The geometric mean over the designs, so that each counts alike."""
    ratios = rows.groupby("name")[[ours, theirs]].apply(ratio, ours, theirs)
    return np.exp(np.log(ratios).mean()) if len(rows) else np.nan


def _accuracy(label, rows):
    def root_mean_square(name):
        return text(np.sqrt((rows[name] ** 2).mean()), 3)

    return {
        "design": label,
        "fits": len(rows),
        "root PEHE": root_mean_square("root PEHE"),
        "over grf": text(pooled_ratio(rows, "root PEHE", "grf's root PEHE")),
        "not told the cohort": text(pooled_ratio(rows, "without cohort", "grf's root PEHE")),
        "average's bias": text(rows["error"].mean(), 3),
        "RMSE": root_mean_square("error"),
        "over CS": text(pooled_ratio(rows, "error", "CS's error")),
        "width over CS": text(pooled_ratio(rows, "width", "CS's width")),
        "fit seconds": text(rows["seconds"].mean(), 1),
    }


def _beside_peer(rows, name):
    ours, theirs = (text(rows[each].mean()) for each in (name, f"CS's {name}"))
    return ours if ours == theirs == "-" else f"{ours} ({theirs})"


def _honesty(label, rows):
    return {
        "design": label,
        **{name: _beside_peer(rows, name) for name in [*COVERED, "false alarm"]},
        "rows": text(rows["rows"].mean()),
        "false detection": text(rows["detected"][rows["constant"]].mean()),
        "true detection": text(rows["detected"][~rows["constant"]].mean()),
        "warned": text(rows["warned"].mean()),
    }


def _by_exposure(table):
    names = [name for name in table if name.startswith("exposure ")]
    return [
        {
            "exposure": name.split()[1],
            "fits": table[name].count(),
            "coverage": text(table[name].mean()),
            "CS's": text(table[f"CS's {name}"].mean()) if f"CS's {name}" in table else "-",
        }
        for name in sorted(names, key=lambda name: int(name.split()[1]))
    ]


def report(title, table, by="name"):
    sets = [*table.groupby(by, sort=False), ("**all**", table)]
    show(f"{title}: errors", [_accuracy(*each) for each in sets])
    show(f"{title}: coverage and alarms, with CS's in brackets", [_honesty(*each) for each in sets])
    if exposures := _by_exposure(table):
        show(f"{title}: coverage by exposure", exposures)
    if "refusal" in table:
        refused = table.dropna(subset="refusal")[["name", "seed", "refusal"]]
        show(f"{title}: refused", refused.to_dict("records"))


def together(title, table):
    """One line for all fits."""
    figures = _accuracy("", table) | _honesty("", table)
    headings = {
        "fits": "fits",
        "over grf": "root PEHE / grf",
        "over CS": "average's error / CS",
        **{name: f"{name} covered" for name in [*COVERED, "rows"]},
        "false alarm": "false alarms before adoption",
        "false detection": "false detection",
    }
    show(title, [{heading: figures[name] for name, heading in headings.items()}])


def headline(table):
    """Each figure with a 95% interval from resampling the seeds."""
    few, curved = table["few"], table["trends"] == "curved"
    many, pehe, error = table[~few], ("root PEHE", "grf's root PEHE"), ("error", "CS's error")
    figures = [
        ("Root PEHE over grf", many, pehe),
        ("The same, where covariates modify the effect", many[~many["constant"]], pehe),
        ("The average's RMSE over CS, linear trends", table[~few & ~curved], error),
        ("The average's RMSE over CS, curved trends", table[curved], error),
        *[(f"Coverage: {name}", many, name) for name in [*COVERED, "rows"]],
        ("Coverage of the average with five treated units", table[few], "average"),
        ("False alarms of the test before adoption", many, "false alarm"),
        ("The same, with five treated units", table[few], "false alarm"),
        ("False detection of heterogeneity", table[table["constant"]], "detected"),
        ("Share of fits that warn", many, "warned"),
    ]
    show("Over the designs", [_figure(*each) for each in figures if len(each[1])])


def _figure(label, rows, what):
    def value(rows):
        return rows[what].mean() if isinstance(what, str) else pooled_ratio(rows, *what)

    rows = rows.dropna(subset=what if isinstance(what, str) else list(what))
    if rows.empty:
        return {"figure": label}
    by_seed, rng = rows.set_index("seed"), np.random.default_rng(0)
    seeds = by_seed.index.unique()
    again = [value(by_seed.loc[rng.choice(seeds, len(seeds))]) for _ in range(200)]
    return {
        "figure": label,
        "fits": len(rows),
        "ours": text(value(rows), 3),
        "95% interval": " to ".join(map(text, np.quantile(again, [0.025, 0.975]))),
        "CS's": text(rows[f"CS's {what}"].mean(), 3) if f"CS's {what}" in rows else "-",
    }
