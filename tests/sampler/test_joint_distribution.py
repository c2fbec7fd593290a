"""Geweke's test, on independent replicates.

Draw parameters from the prior and data given them. Sweeps that leave the posterior unchanged then
leave the joint distribution unchanged, so no function of parameters and data may drift on average.
The prior is drawn by `twins`, which shares no code with the sampler.
"""

import numpy as np
import pytest

from dowhy_sbcf._sampler import NormalLikelihood, layout
from dowhy_sbcf._sampler.mcmc.sampler import Sampler
from tests.marks import short_and_long, with_extended
from tests.sampler import problems, twins

SWEEPS = 20
REPLICATES = short_and_long("replicates", 700, 2000)
# Other problems make the same moves as these.
OVERLAPPING = [problems.default_like, problems.merged_rows, problems.dose, problems.three_arms]


def forest_statistics(chain, index):
    forest = chain.forests[index]
    trees = twins.trees_of(chain, forest)
    splits = np.concatenate([twins.splits_of(tree) for tree in trees])
    cut = splits[splits["level_set"] < 0]
    soft = cut[cut["slope"] != layout.HARD_SLOPE]
    return {
        "splits": len(splits),
        "stumps": np.sum(trees["n_splits"] == 0),
        "deep splits": np.sum(splits["node"] > 0),
        "variables used": np.count_nonzero(chain.counts[index]),
        **{f"splits on {j}": count for j, count in enumerate(chain.counts[index])},
        "concentration": np.log(forest["concentration"]),
        "concentration by variables": np.log(forest["concentration"])
        * len(set(splits["variable"])),
        "bandwidth": np.log(forest["bandwidth"] or 1),
        "gate widths": np.sum(
            np.log(soft["slope"] * layout.CODE_RANGE * forest["bandwidth"]) - 0.58
        ),
        "missing side by cut": np.sum((cut["cut"] / 65535 - 0.5) * (cut["missing_right"] - 0.5)),
        "leaves": np.sum(trees["constant"] ** 2) + np.sum(splits["weight"] ** 2),
    }


def index_statistics(indexes, number):
    slopes, links = indexes.slopes[number], twins.links_of(indexes, number)
    n_used, squares = np.count_nonzero(slopes), np.sum(slopes**2)
    return {
        "features used": n_used,
        "all or none used": n_used in (0, indexes.records["n_features"][number]),
        "size of the slopes": np.log(squares + 0.01),
        "size by number": np.log(squares + 0.01) * n_used,
        "size by degree": np.log(squares + 0.01) * links["degree"].sum(),
        "degrees": links["degree"].sum(),
        "links on": np.count_nonzero(links["degree"]),
        **{f"power {k}": np.abs(c).sum() for k, c in enumerate(links["coefficients"].T)},
    }


def statistics(sampler):
    chain, table = sampler.chain, sampler.rows.table[:, : len(sampler.problem.response)]
    mean, precision = twins.model_mean(sampler), twins.noise_precision(sampler)
    if isinstance(sampler.problem.likelihood, NormalLikelihood):
        misfit = np.log(np.sum(precision * (table[layout.RESPONSE] - mean) ** 2))
    else:
        misfit = np.sum(np.tanh(mean) * (table[layout.SPREAD] - 0.5))
    values = {
        "misfit": misfit,
        "spread of the mean": np.log(mean.var() + 1e-3),
        "noise": np.log(chain.model["noise_precision"][0]),
        "spread of the noise": np.log(precision).std(),
        "active stumps": chain.stumps["active"].sum(),
        "cluster effects": np.log(np.sum(sampler.clusters.effects**2) + 1e-3),
    }
    values |= {f"term {j}": np.log(abs(c)) for j, c in enumerate(chain.terms["coefficient"])}
    values |= {f"cluster sd {j}": np.log(sd) for j, sd in enumerate(sampler.clusters.sds)}
    for index in range(len(chain.forests)):
        values |= {f"{k} in forest {index}": v for k, v in forest_statistics(chain, index).items()}
    for number in range(len(sampler.indexes.records)):
        own = index_statistics(sampler.indexes, number)
        values |= {f"{k} of index {number}": v for k, v in own.items()}
    return values


@pytest.mark.parametrize("make", with_extended(problems.ALL, OVERLAPPING))
@REPLICATES
def test_sweeps_keep_the_joint_distribution_of_parameters_and_data(make, replicates):
    assert_no_drift(Sampler(make(), 1), replicates)


@pytest.mark.parametrize(
    ("grove_size", "n_resting"), [pytest.param(1, 0, marks=pytest.mark.extended), (3, 1)]
)
@REPLICATES
def test_so_do_groves_of_one_and_sweeps_in_which_some_trees_rest(grove_size, n_resting, replicates):
    sampler = Sampler(problems.default_like(), 1)
    sampler.chain.forests["grove_size"], sampler.chain.forests["n_resting"] = grove_size, n_resting
    assert_no_drift(sampler, replicates)


def assert_no_drift(sampler, replicates):
    rng, changes = np.random.default_rng(2), []
    sampler.start_sparsity()
    for _ in range(replicates):
        twins.draw_from_prior(sampler, rng)
        twins.draw_data(sampler, rng)
        before = statistics(sampler)
        sampler.sweep(SWEEPS)
        changes.append(np.subtract(list(statistics(sampler).values()), list(before.values())))
    scores = np.mean(changes, axis=0) / (np.std(changes, axis=0) / replicates**0.5 + 1e-9)
    # With about 750 scores in all, 4 standard errors are passed by chance 5% of the time.
    assert {name: z for name, z in zip(before, scores, strict=True) if not abs(z) < 4} == {}
    assert np.std(changes, axis=0)[list(before).index("splits in forest 0")] > 0.5  # it did move
