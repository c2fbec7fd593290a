"""Whether the chains agree on everything that bears on the answer, and what to do if not."""

from __future__ import annotations

from typing import Any

import numpy as np

MAX_R_HAT = 1.1  # of the average effect
# The other traces have several modes on most skewed outcomes, and may disagree further. Up to this
# R-hat, the mean of four chains is within about a third of a posterior sd of that of many.
MAX_OTHER_R_HAT = 1.5
ENOUGH_CHAINS = 16  # their mean is within a quarter of an sd, even if no chain ever leaves its mode
# On large data R-hat sees differences that matter to nobody. These traces are all sds.
NEGLIGIBLE_SHARE = 0.03
_WORDS = {
    "noise_sd": "the noise",
    "effect_sd": "how much the effect varies",
    "cluster_sd": "how much clusters differ",
    "cluster_effect_sd": "how much the effect differs between clusters",
}


def split_r_hat(draws: np.ndarray) -> float:
    """Gelman and Rubin's R-hat over the halves of each chain; 1 if there is too little to say."""
    half = draws.shape[1] // 2
    if half < 4 or not np.ptp(draws):
        return 1.0
    halves = np.concatenate([draws[:, :half], draws[:, -half:]]) / np.abs(draws).max()
    within = max(halves.var(axis=1, ddof=1).mean(), 1e-30)
    return float(np.sqrt((half - 1) / half + halves.mean(axis=1).var(ddof=1) / within))


def chain_problems(checks: dict[str, Any], traces: dict[str, np.ndarray]) -> list[str]:
    n_chains, n_draws = checks["average"].shape[1:]
    n_burnin, thin = checks.get("n_burnin", 500), checks.get("thin", 2)  # older files lack them
    problems = []
    r_hat = max(split_r_hat(draws) for draws in checks["average"])
    if r_hat > MAX_R_HAT + _slack(n_draws):
        problems.append(
            f"The chains disagree about the average effect (R-hat {r_hat:.2f}), so its interval "
            f"is not reliable. Fit again with n_burnin={max(4 * n_burnin, 2000)} and "
            f"thin={max(8 * thin, 4000 // n_draws)}."
        )
    if n_chains < ENOUGH_CHAINS and (unsettled := _unsettled(traces)):
        longer = "" if n_burnin >= 500 else ", n_burnin=500"
        problems.append(
            f"The chains settled on different fits: they differ on {unsettled}. That is common "
            "with skewed outcomes, outliers, and outcomes that the covariates nearly fix. The "
            "effects of single rows will move with the seed. To average over more such fits, fit "
            f"again with n_chains={ENOUGH_CHAINS}{longer}."
        )
    return problems


def chain_remarks(checks: dict[str, Any], traces: dict[str, np.ndarray]) -> list[str]:
    """A disagreement that needs no action is still not passed over."""
    n_chains = checks["average"].shape[1]
    if n_chains < ENOUGH_CHAINS or not (unsettled := _unsettled(traces)):
        return []
    return [f"The chains differ on {unsettled}, but {n_chains} are enough to average over that."]


def _slack(n_draws: int) -> float:
    """The R-hat of short chains is noisy."""
    return 8 / n_draws


def _unsettled(traces: dict[str, np.ndarray]) -> str:
    """The traces on which the chains differ, in words."""
    found = []
    for name, draws in traces.items():
        kind, _, arm = name.partition(": ")
        if kind not in _WORDS or (r_hat := split_r_hat(draws)) <= MAX_OTHER_R_HAT:
            continue
        if r_hat > MAX_OTHER_R_HAT + _slack(draws.shape[1]) and _varies_much(draws):
            found.append(f"{_WORDS[kind]}{arm and ' for '}{arm} (R-hat {r_hat:.2f})")
    return " and ".join(found)


def _varies_much(draws: np.ndarray) -> bool:
    return bool(np.std(draws / draws.mean()) > NEGLIGIBLE_SHARE)
