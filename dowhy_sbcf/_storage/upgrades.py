"""The chain of upgrades. Each step turns one format's plain values into those of the next."""

from typing import Any

import numpy as np

State = dict[str, Any]
_NO_FEATURES = {
    "features": {"variables": np.zeros(0, np.int64), "codes": np.zeros(0, np.int64)},
    "tables": np.zeros((0, 129), np.float32),
    "seen": np.zeros((0, 256), np.uint16),
    "has_missing": np.zeros(0, np.uint8),
}
# From the direct effect under each arm's mediators and the indirect one in each arm, to the two
# paths from the control to the other arm, and back.
_BY_PAIR = np.array([[1.0, 0, 0, 0], [0, 0, 0, 1], [0, -1, 0, 0], [0, 0, -1, 0]])


def upgraded(version: int, state: State) -> State:
    steps = [_from_format_1, _from_format_2]  # a new format adds its step to this list
    for step in steps[version - 1 :]:
        state = step(state)
    return state


def _from_format_2(state: Any) -> Any:
    """Each part is known by its keys, and is upgraded wherever it lies."""
    if isinstance(state, list):
        return list(map(_from_format_2, state))
    if not isinstance(state, dict):
        return state
    new = {key: _from_format_2(value) for key, value in state.items()}
    if {"fingerprint", "effect_traces"} <= new.keys():
        new["is_weighted"] = (new.pop("fingerprint") or {}).get("is_weighted", False)
        new["has_rows_without_x"] = True  # so that every row counts, as it did
        new["effects_differ"] = True  # unknown, so the traces alone decide
    if {"knots", "positions", "has_missing"} <= new.keys():
        new["missing_code"] = None
    if {"encoder", "slopes"} <= new.keys():
        new["centres"] = np.zeros(new["slopes"].shape[1:])
    if {"edges", "poor_share"} <= new.keys():
        new |= {"culprits": [], "unmatched": {}}
    if {"mean_size", "within_shares"} <= new.keys():
        new["rollout_column"] = ""
    if {"bend_size", "slack"} <= new.keys():
        new["prior_factor"] = new["slack"]
    if new.get("kind") in ("probit", "dose probit"):
        new |= {"kind": "probit", "calibration": None}
    if new.keys() & {"calibration", "propensity_from_x", "uses_w"}:
        new["given_x"] = None  # so that means from X alone stay as they were
    if {"params", "fit"} <= new.keys() and (means := new["fit"]["training_means"]):
        old, is_on = state["fit"]["model"], new["params"].get("doubly_robust") != ["label", False]
        is_corrected = old["family"]["kind"] != "probit" and bool(old["record"]["overlap"])
        means["doubly_robust"] = is_on and is_corrected
    if {"params", "fit"} <= new.keys():
        new["other_fits"] = []
        if (means := new["fit"]["training_means"]) and new["fit"]["model"]["kind"] == "mediation":
            means["effects"] = {key: _BY_PAIR @ parts for key, parts in means["effects"].items()}
    if new.get("kind") == "instrument":
        new |= {"exposure": {"kind": "arm indicators", "n_arms": 2}, "usual": []}
        new["strength"]["agreement"] = None
    if "propensity_from_x" in new:
        new["propensities_from_x"] = [new["propensity_from_x"]] * bool(new["propensity_from_x"])
        new["corrections"]["front_door"] = new["corrections"]["front_door"][None]
    if new.get("kind") == "adjustment" and new["family"]["kind"] == "survival":
        new["kind"] = "time to event"
    return _by_term(new) if {"prognostic", "smooth"} <= new.keys() else new


def _by_term(old: State) -> State:
    """Format 2 held a posterior's curves and priors in tables, with the baseline's first."""
    smooth, (baseline_shares, effect_shares) = old["smooth"], old["split_shares"]
    terms = [{"forest": old["prognostic"], "split_shares": baseline_shares}] + [
        {**effect, "constants": effect["constant_effects"], "split_shares": effect_shares}
        for effect in old["effects"]
    ]
    tables = zip(terms, smooth["shares"], old["concentrations"].T, strict=True)
    for term, shares, concentrations in tables:
        term |= {"smooth": {"curves": [], "shares": shares}, "concentrations": concentrations}
    for curve in smooth["curves"]:
        terms[curve["regressor"]]["smooth"]["curves"].append(curve)
    by_term = {"baseline": terms[0], "effects": terms[1:], "shared_curve": old["dose_curve"]}
    return {**old, **by_term, "indexes": smooth, "typical_w": np.zeros(0, np.uint16)}


def _from_format_1(state: State) -> State:
    fit, old = state["fit"], state["fit"]["posterior"]
    if [old["x_names"], old["w_names"]] != [fit[f"{table}_encoder"]["names"] for table in "xw"]:
        raise ValueError("its parts disagree on the covariates")
    if old["n_chains"] != fit["checks"]["average"].shape[1]:
        raise ValueError("its parts disagree on the number of chains")
    treatment, outcome = fit["treatment"], fit["outcome"]
    if treatment["levels"]:
        declared = state["params"]["categories"][0] != "label"  # which is how "auto" is tagged
        treatment = {**treatment, "kind": "arms", "arms": treatment["levels"], "declared": declared}
    else:
        treatment = {**treatment, "kind": "dose", "column": fit["dose_column"]}
    two_valued = outcome["levels"] != []
    outcome = {**outcome, "kind": "binary" if two_valued else "number", "labels": outcome["levels"]}
    model = {
        "kind": "adjustment",
        "x_encoder": _encoder(fit["x_encoder"]),
        "w_encoder": _encoder(fit["w_encoder"]),
        "treatment": treatment,
        "outcome": outcome,
        "group_labels": fit["group_labels"],
        "family": _family(old, two_valued),
        "record": _record(fit["checks"], old),
        "posterior": _posterior(old, fit["own_propensity"]),
    }
    straight = {} if treatment["kind"] == "arms" else {"dose_curve": ["label", False]}
    params = {**state["params"], **straight}
    return {"params": params, "fit": {**fit, "model": model, "training_means": None}}


def _encoder(old: State) -> State:
    return {**old, "columns": [{**column, "values": column["kind"]} for column in old["columns"]]}


def _forest(old: State) -> State:
    return {**old, "splits": {**old["splits"], "level_set": old["splits"]["levels"]}}


def _predictor(old: State) -> State:
    return {**old, "forest": _forest(old["forest"])}


def _family(old: State, two_valued: bool) -> State:
    if ("noise_sd" in old["traces"]) == bool(old["binary"]):
        raise ValueError("its parts disagree on whether the outcome has noise")
    if baseline := old["baseline"]:
        baseline = {**baseline, "predictor": _predictor(baseline["score"])}
    kind = "probit" if old["binary"] else "linear probability" if two_valued else "normal"
    return {"kind": kind, "centre": old["centre"], "scale": old["scale"], "baseline": baseline}


def _posterior(old: State, own_propensity: bool) -> State:
    coding, clusters = old["coding"], old["cluster_effects"]
    if coding["n_arms"] and (coding["centre"], coding["scale"]) != (0.5, 1):
        raise ValueError("its arms have an unknown coding")
    basis = "arm indicators" if coding["n_arms"] else "linear dose"
    target = "arm probabilities" if coding["n_arms"] else "expected dose"
    predictors = list(map(_predictor, old["propensity_scores"]))
    kind = "left out" if own_propensity else "built-in" if predictors else "none"
    by_forest = old["moderators"], old["levels"].T, old["contrasts"].T, old["shifts"].T
    keys = "forest", "coding_intercepts", "coding_slopes", "constant_effects"
    return {
        "basis": {**coding, "kind": basis},
        "uses_w": bool(old["w_names"]),
        "prognostic": _forest(old["prognostic"]),
        "effects": [
            dict(zip(keys, (_forest(forest), *rest), strict=True))
            for forest, *rest in zip(*by_forest, strict=True)
        ],
        "dose_curve": np.zeros((len(clusters), 0), np.float32),
        "smooth": {
            "features": _NO_FEATURES,
            "curves": [],
            "chances": np.zeros(len(clusters)),
            "shares": np.zeros((1 + len(old["moderators"]), len(clusters))),
        },
        "propensity": {
            "model": {"kind": kind, "target": {**coding, "kind": target}, "predictors": predictors},
            "encoder": _encoder(old["propensity_encoder"]),
            "slopes": old["propensity_slopes"],
        },
        "clusters": {
            "values": clusters,
            "centres": np.zeros(clusters.shape[1:], np.float32),
            "steps": np.ones(clusters.shape[1:], np.float32),
            "dither": np.zeros(len(clusters), np.float32),
            "sds": old["cluster_sds"],
        },
        "log_precision": _forest(old["log_precision"]),
        "split_shares": old["shares"],
        "concentrations": old["concentrations"],
    }


def _record(checks: State, old: State) -> State:
    """The defaults are for entries that only some files have."""
    arms, overlap, events = checks["arms"], checks["overlap"], checks.get("events")
    by_effect, others = {"average_effect": checks["average"]}, {}
    if "effect_sd" in checks:
        by_effect["effect_sd"] = checks["effect_sd"]
    if old["cluster_sds"].size:
        sds = old["cluster_sds"].T.reshape(-1, *checks["average"].shape[1:])
        sds = sds * (1.0 if old["binary"] else old["scale"])
        others["cluster_sd"] = sds[0]
        by_effect["cluster_effect_sd"] = sds[1:] / old["coding"]["scale"]
    if overlap is not None and arms:
        overlap = {"kind": "arms", "poor_share": overlap["thin_share"], "error_ratio": 1, **overlap}
    elif overlap is not None:
        overlap = {**overlap, "kind": "dose", "poor_share": None}
        overlap["explained"] = overlap["dose_explained"]
    sides = [f"arm {arm}" for arm in arms] or ["low doses", "high doses"]
    return {
        "n_burnin": 500,
        "thin": 2,
        "largest_effect": 0.0,
        # No sample's range is more than this many sds.
        "outcome_range": old["scale"] * (2 * checks["n_rows"]) ** 0.5,
        "clusters": None,
        "missing": None,
        "fingerprint": None,
        "follow_up": None,
        **checks,
        "mixes_slowly": bool(old["binary"]),
        "effect_labels": [f": {arm}" for arm in arms[1:]] if len(arms) > 2 else [""],
        "effect_traces": by_effect,
        "other_traces": others | old["traces"],
        "events": events and {**events, "sides": sides},
        "overlap": overlap,
        "predictive": {**checks["predictive"], "strata": checks["predictive"]["arms"].tolist()},
    }
