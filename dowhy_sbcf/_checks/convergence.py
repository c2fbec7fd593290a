"""Whether the chains agree on everything that bears on the answer, and what to do if not."""

from dowhy_sbcf._checks.mixing import split_r_hat
from dowhy_sbcf._checks.record import FitRecord
from dowhy_sbcf._model.agreement import varies_much

MAX_R_HAT = 1.1  # of the average effect
MAX_OTHER_R_HAT = 1.5  # the other traces have several modes on most skewed outcomes
_MANY_CHAINS = 16  # their mean is within a quarter of an sd, even if no chain ever leaves its mode
_USUAL_BURN_IN, _USUAL_SWEEPS = 200, 100  # no default run is shorter
_WORDS = {
    "noise_sd": "the noise",
    "latent_noise_sd": "the noise",
    "effect_sd": "how much the effect varies",
    "share_of_compliers": "the share of compliers",
    "effect_on_mediator": "the effect on the mediator",
    "cluster_sd": "how much clusters differ",
    "cluster_effect_sd": "how much the effect differs between clusters",
}


def chain_problems(record: FitRecord) -> list[str]:
    """Any number of chains is judged alike. Only the way out differs."""
    n_chains, n_draws = record.average.shape[1:]
    differences = _differences(record)
    about_average = _average_r_hat(record) > MAX_R_HAT + _tolerance(n_draws)
    if not (about_average or (differences and record.effects_differ)):
        return []
    said = f"The chains disagree about {' and '.join(differences)}"
    said += ", so the intervals are not reliable." if about_average else "."
    n_burnin, thin = record.n_burnin, record.thin
    is_short = n_burnin < _USUAL_BURN_IN or thin * n_draws < _USUAL_SWEEPS
    if (record.mixes_slowly or is_short) and about_average:
        longer = f"n_burnin={max(4 * n_burnin, 2000)} and thin={max(4 * thin, 4000 // n_draws)}"
        return [f"{said} Fit again with {longer}."]
    said += (
        " Each has settled on its own fit, as is common with skewed outcomes, outliers, and "
        "outcomes that the covariates nearly fix"
    )
    if n_chains < _MANY_CHAINS:
        lengths = ", n_burnin=500, n_draws=100 and thin=2" if is_short else ""
        return [
            f"{said}, so the results will move with the seed. To average over more such fits, fit "
            f"again with n_chains={_MANY_CHAINS}{lengths}."
        ]
    return [
        f"{said}. The results average over those fits, in shares that chance chose, and more "
        "sampling is unlikely to help. Look for a few extreme outcomes."
    ]


def chain_remarks(record: FitRecord) -> list[str]:
    """A disagreement that needs no action is still not passed over."""
    differences = _differences(record)
    if not differences or chain_problems(record):
        return []
    return [f"The chains differ on {' and '.join(differences)}, but agree on the rows' effects."]


def _average_r_hat(record: FitRecord) -> float:
    return max(split_r_hat(draws) for draws in record.average)


def _tolerance(n_draws: int) -> float:
    """The R-hat of short chains is noisy."""
    return 8 / n_draws


def _differences(record: FitRecord) -> list[str]:
    """What the chains disagree about, in words."""
    tolerance, r_hat = _tolerance(record.average.shape[-1]), _average_r_hat(record)
    found = [f"the average effect (R-hat {r_hat:.2f})"] if r_hat > MAX_R_HAT + tolerance else []
    # Clusters of one row cannot be told from noise, and it does not matter which of them varies.
    single_rows = record.clusters and record.clusters.mean_size < 1.5
    watched = {} if single_rows else _WORDS
    for name, draws in record.traces().items():
        kind, _, arm = name.partition(": ")
        r_hat = split_r_hat(draws) if kind in watched else 1.0
        if r_hat > MAX_OTHER_R_HAT + tolerance and varies_much(draws):
            found.append(f"{_WORDS[kind]}{arm and ' for '}{arm} (R-hat {r_hat:.2f})")
    return found
