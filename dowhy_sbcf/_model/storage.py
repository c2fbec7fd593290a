"""A causal posterior as plain values and arrays, and back again with every index checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data import Encoder, label_from_state, label_to_state
from .._sampler import ForestDraws
from .baseline import Baseline
from .causal import BY_DRAW, SIDE, CausalPosterior
from .cluster_draws import ClusterDraws
from .coding import Coding
from .score import Score

_ARRAYS = (*BY_DRAW, "shares")
_NEVER_NEGATIVE = ("cluster_sds", "concentrations", "shares")


def posterior_to_state(posterior: CausalPosterior) -> dict[str, Any]:
    plain = ("n_chains", "binary", "centre", "scale", "traces", *_ARRAYS)
    return {
        **{name: getattr(posterior, name) for name in plain},
        "x_names": [label_to_state(name) for name in posterior.x_names],
        "w_names": [label_to_state(name) for name in posterior.w_names],
        "cluster_effects": vars(posterior.cluster_effects),
        "coding": vars(posterior.coding),
        "prognostic": posterior.prognostic.to_state(),
        "moderators": [forest.to_state() for forest in posterior.moderators],
        "log_precision": posterior.log_precision.to_state(),
        "propensity_encoder": posterior.propensity_encoder.to_state(),
        "propensity_scores": [score.to_state() for score in posterior.propensity_scores],
        "baseline": posterior.baseline and posterior.baseline.to_state(),
    }


def posterior_from_state(
    state: dict[str, Any], x_encoder: Encoder, w_encoder: Encoder
) -> CausalPosterior:
    coding = state["coding"]
    arrays: dict[str, Any] = {name: np.array(state[name]) for name in _ARRAYS}
    posterior = CausalPosterior(
        n_chains=int(state["n_chains"]),
        x_names=[label_from_state(name) for name in state["x_names"]],
        w_names=[label_from_state(name) for name in state["w_names"]],
        coding=Coding(int(coding["n_arms"]), float(coding["centre"]), float(coding["scale"])),
        binary=bool(state["binary"]),
        centre=float(state["centre"]),
        scale=float(state["scale"]),
        prognostic=ForestDraws.from_state(state["prognostic"]),
        moderators=[ForestDraws.from_state(forest) for forest in state["moderators"]],
        log_precision=ForestDraws.from_state(state["log_precision"]),
        traces={name: np.array(trace) for name, trace in state["traces"].items()},
        propensity_encoder=Encoder.from_state(state["propensity_encoder"]),
        propensity_scores=[Score.from_state(score) for score in state["propensity_scores"]],
        baseline=Baseline.from_state(state["baseline"]) if state["baseline"] else None,
        cluster_effects=ClusterDraws(**state["cluster_effects"]),
        **arrays,
    )
    _check_arrays(posterior, x_encoder, w_encoder)
    _check_trees(posterior, x_encoder, w_encoder)
    return posterior


def _check_arrays(posterior: CausalPosterior, x_encoder: Encoder, w_encoder: Encoder) -> None:
    size, width = posterior.size, posterior.coding.size
    n_scores = len(posterior.propensity_encoder.names)
    n_kinds = 1 + width if posterior.n_groups else 0
    posterior.cluster_effects.check(size, n_kinds)
    shapes = {
        **dict.fromkeys(("levels", "contrasts", "shifts", "propensity_slopes"), (size, width)),
        "cluster_sds": (size, n_kinds),
        "concentrations": (size, 1 + width),
        "shares": (2, len(x_encoder.names) + len(w_encoder.names) + n_scores + width),
    }
    for name, shape in shapes.items():
        values = getattr(posterior, name)
        sound = values.shape == shape and values.dtype.kind == "f" and np.isfinite(values).all()
        if not sound or (name in _NEVER_NEGATIVE and (values < 0).any()):
            raise ValueError(f"Its {name} are damaged.")
    scales = [posterior.centre, posterior.scale, posterior.coding.centre, posterior.coding.scale]
    if not (
        posterior.n_chains > 0
        and size > 0
        and size % posterior.n_chains == 0
        and np.isfinite(scales).all()
        and min(posterior.scale, posterior.coding.scale) > 0
        and (not posterior.n_arms or posterior.coding == Coding(posterior.n_arms))
        and ("noise_sd" in posterior.traces) != posterior.binary
        and len(posterior.moderators) == width
        and n_scores in (0, width)
        and len(posterior.propensity_scores) in (0, posterior.n_arms if width > 1 else 1)
        and (posterior.x_names, posterior.w_names) == (x_encoder.names, w_encoder.names)
        and all(
            trace.shape == (posterior.n_chains, posterior.n_draws) and trace.dtype.kind in "if"
            for trace in posterior.traces.values()
        )
    ):
        raise ValueError("Its parts do not belong together.")


def _check_trees(posterior: CausalPosterior, x_encoder: Encoder, w_encoder: Encoder) -> None:
    x, covariates = x_encoder.variables, x_encoder.variables + w_encoder.variables
    prognostic = covariates + posterior.propensity_encoder.variables
    posterior.prognostic.check(prognostic, posterior.size)
    posterior.log_precision.check(prognostic + [SIDE] * posterior.coding.size, posterior.size)
    for forest in posterior.moderators:
        forest.check(x, posterior.size)
    for score in posterior.propensity_scores:
        score.check(covariates)
    if posterior.baseline:
        posterior.baseline.score.check(x)
