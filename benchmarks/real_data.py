"""The default fit on real studies, beside published or recomputed references."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.runner import FIRST_SEED, parser, run, show, source_digest


class Target(NamedTuple):
    """An average effect over some rows, and what others found for it."""

    reference: float
    source: str
    rows: object = None  # a mask
    T0: object = 0
    T1: object = 1


class Study(NamedTuple):
    data: dict
    targets: dict
    digits: int
    unit: float = 1


def _roles(frame, outcome, treatment, drop=()):
    X = frame.drop(columns=[outcome, treatment, *drop])
    return {"Y": frame[outcome], "T": frame[treatment], "X": X}


def ihdp(folder):
    frame = pd.read_csv(folder / "ihdp_trial.csv")
    targets = {
        "all": Target(8.98, "difference in means, s.e. 1.33"),
        "over 2,000 g": Target(13.2, "trial report", frame["bw_2000"] == 1),
        "up to 2,000 g": Target(6.6, "trial report", frame["bw_2000"] == 0),
    }
    return Study(_roles(frame, "iq", "treat"), targets, digits=1)


def lalonde(file, folder):
    frame = pd.read_csv(folder / file)
    target = Target(1794, "the experiment, s.e. 671", frame["treat"] == 1)
    return Study(_roles(frame, "re78", "treat"), {"the treated": target}, digits=0)


def pension(folder):
    frame = pd.read_csv(folder / "pension_401k.csv")
    target = Target(8133, "double machine learning, s.e. 1,483")
    data = _roles(frame, "net_tfa", "e401", drop=["p401", "nifa", "tw"])
    return Study(data, {"all": target}, digits=0)


def twins(folder):
    """Reveal one twin of each pair, the heavier more often after a long gestation."""
    frame = pd.read_csv(folder / "twins.csv.gz")
    gestation = (frame["gestat"].rank(pct=True) - 0.5).fillna(0)
    T = np.random.default_rng(FIRST_SEED).binomial(1, expit(2 * gestation))
    Y = np.where(T, frame["y1"], frame["y0"])
    target = Target(100 * (frame["y1"] - frame["y0"]).mean(), "both twins")
    data = {"Y": Y, "T": T, "X": frame.drop(columns=["y0", "y1"])}
    return Study(data, {"all": target}, digits=2, unit=100)


def _against(control, references):
    return {
        arm: Target(reference, "difference in means", T0=control, T1=arm)
        for arm, reference in references.items()
    }


def _control_first(treatment, control):
    return pd.Categorical(treatment, [control, *sorted(set(treatment) - {control})])


def hillstrom(outcome, references, unit, folder):
    frame = pd.read_csv(folder / "hillstrom.csv.gz")
    frame["segment"] = _control_first(frame["segment"], "No E-Mail")
    data = _roles(frame, outcome, "segment", drop={"visit", "conversion", "spend"} - {outcome})
    targets = _against(
        "No E-Mail", dict(zip(["Mens E-Mail", "Womens E-Mail"], references, strict=True))
    )
    return Study(data, targets, digits=2, unit=unit)


def social_pressure(folder):
    frame = pd.read_csv(folder / "social_pressure.csv.gz")
    frame["messages"] = _control_first(frame["messages"], "Control")
    targets = _against("Control", {"Neighbors": 8.13, "Hawthorne": 2.57, "Civic Duty": 1.79})
    return Study(_roles(frame, "primary2006", "messages"), targets, digits=2, unit=100)


def mindset(folder):
    frame = pd.read_csv(folder / "acic2018_nslm.csv.gz")
    frame = frame.astype(dict.fromkeys(["C1", "C2", "C3", "XC"], "category"))
    data = {**_roles(frame, "Y", "Z", drop=["schoolid"]), "groups": frame["schoolid"]}
    return Study(data, {"all": Target(0.247, "Athey and Wager, ± 0.04")}, digits=3)


STUDIES = {
    "IHDP trial (IQ points)": ihdp,
    "LaLonde NSW ($)": partial(lalonde, "lalonde_nsw.csv"),
    "LaLonde PSID ($)": partial(lalonde, "lalonde_psid.csv"),
    "LaLonde CPS ($)": partial(lalonde, "lalonde_cps.csv.gz"),
    "401(k) ($)": pension,
    "Twins (points of mortality)": twins,
    "Hillstrom (points of visits)": partial(hillstrom, "visit", (7.66, 4.52), 100),
    "Hillstrom (spend, $)": partial(hillstrom, "spend", (0.77, 0.42), 1),
    "Social pressure (points of turnout)": social_pressure,
    "Mindset, 76 schools": mindset,
}
RESEEDED = ["LaLonde NSW ($)", "401(k) ($)", "IHDP trial (IQ points)"]


def real_study(name, seed, version, folder):
    from dowhy_sbcf import ShrinkageBCF

    study = STUDIES[name](folder)
    start = time.process_time()
    model = ShrinkageBCF(random_state=seed, n_jobs=1, progress=False).fit(**study.data)
    seconds = time.process_time() - start
    effects = []
    for label, target in study.targets.items():
        table = model.summary(sample_weight=target.rows, T0=target.T0, T1=target.T1).table
        mean, low, high = study.unit * table.loc["effect"].iloc[0, :3]
        summary = {"mean": mean, "sd": (high - low) / 3.92, "low": low, "high": high}
        effects.append(
            {"label": label, **summary, "reference": target.reference, "source": target.source}
        )
    size = {"rows": len(study.data["Y"]), "digits": study.digits, "seconds": seconds}
    return {**size, "family": model.outcome_family_, "effects": effects}


def _beside_reference(fit, effect):
    def number(key):
        return f"{effect[key]:,.{fit.digits}f}"

    return {
        "study": fit.name,
        "rows": f"{fit.rows:,}",
        "family": fit.family,
        "effect for": effect["label"],
        "estimate": number("mean"),
        "95% interval": f"{number('low')} to {number('high')}",
        "reference": f"{number('reference')} ({effect['source']})",
        "inside": "yes" if effect["low"] <= effect["reference"] <= effect["high"] else "no",
        "CPU seconds": f"{fit.seconds:.1f}",
    }


def _spread(name, fits):
    first = pd.DataFrame([effects[0] for effects in fits.effects])
    digits = fits.digits.iloc[0] + 1
    return {
        "study": name,
        "seeds": len(fits),
        "sd over seeds": f"{first['mean'].std():,.{digits}f}",
        "posterior sd": f"{first['sd'].mean():,.{digits}f}",
        "share": f"{first['mean'].std() / first['sd'].mean():.2f}",
    }


def main():
    options = parser(__doc__, replications=10, data=True)
    options.add_argument("--only", default="", help="run the studies whose name contains this")
    options = options.parse_args()
    if options.data is None:
        raise SystemExit("This benchmark needs the public data: pass --data FOLDER.")
    names = [name for name in STUDIES if options.only.lower() in name.lower()]
    keys = [
        {"name": name, "seed": FIRST_SEED + i, "version": source_digest()}
        for name in names
        for i in range(options.replications if name in RESEEDED else 1)
    ]
    fits = run(real_study, keys, options.jobs, folder=options.data)
    first = fits[fits.seed == FIRST_SEED].itertuples()
    rows = [_beside_reference(fit, effect) for fit in first for effect in fit.effects]
    show("Average effects beside their references", rows)
    reseeded = fits[fits.name.isin(RESEEDED)].groupby("name", sort=False)
    if len(reseeded):
        show("How far the seed moves the average effect", [_spread(*group) for group in reseeded])


if __name__ == "__main__":
    main()
