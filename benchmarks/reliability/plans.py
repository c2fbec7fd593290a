"""What an analyst settles before seeing outcomes: the modifiers, a group and a projection."""

import numpy as np

from benchmarks.reliability.samples import as_sampled
from benchmarks.reliability.study import standard, standard_ranks

SHARES = (0.25, 0.5)  # of the rows, in the planned group


def with_plan(study, rng):
    """A composed study is first sampled as its traits say. It keeps its modifiers and its W."""
    rng = rng.spawn(1)[0]  # a stream of its own, so that a seed's data do not depend on the plan
    if "weights" in study.traits:
        study = as_sampled(study, rng.spawn(1)[0])
    modifiers = "half" if rng.random() < 0.25 and study.X.shape[1] > 1 else "all"
    aimed = rng.random() < 0.5 and study.traits["effect"] == "varying"
    traits = {"modifiers": modifiers, **study.traits, "plan": "a modifier" if aimed else "any"}
    hidden = rng.permutation(study.X.columns)[: study.X.shape[1] // 2].tolist()
    hidden = tuple(hidden) if traits["modifiers"] == "half" else ()
    ranks = [standard_ranks(column) for _, column in study.X.items()]
    ranks = [column for column in ranks if np.ptp(column) > 0]

    def choose(candidates):
        if aimed:  # by the true effects, which know nothing of the noise
            return max(candidates, key=lambda each: np.abs(study.effects @ standard(each)).sum())
        return candidates[rng.integers(len(candidates))]

    return study._replace(
        traits=traits,
        adjusted_only=study.adjusted_only or hidden,
        planned_group=choose(_groups(ranks, rng)),
        projected_on=choose(ranks),
    )


def _groups(ranks, rng):
    """One end of each column, for the columns whose ties best allow a group of the right size."""
    groups = [_end(rng.choice([-1, 1]) * column, rng.uniform(*SHARES)) for column in ranks]
    shares = np.mean(groups, axis=1)
    misses = np.abs(shares - shares.clip(*SHARES))
    return [groups[i] for i in np.flatnonzero(misses <= misses.min() + 0.03)]


def _end(column, share):
    """The lowest rows, or the highest if their share can come nearer to `share`."""
    values, counts = np.unique(column, return_counts=True)
    below = np.cumsum(counts)[:-1] / len(column)
    highest, cut = divmod(np.argmin(np.abs(np.append(below, 1 - below) - share)), len(below))
    return column > values[cut] if highest else column <= values[cut]
