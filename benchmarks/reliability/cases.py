"""Which studies each part has, as the keys under which results are cached."""

from benchmarks.reliability import composed, doses, real, times

MAKERS = {"composed": composed.make, "doses": doses.make, "times": times.make}
STUDIES = {"composed": 390, "doses": 360, "times": 360}  # by default


def real_cases(seed, folder, every=1):
    return [{"name": ": ".join(each), "seed": seed} for each in real.outcomes(folder)[::every]]


def made_cases(part, seed, n_studies):
    return [{"name": part, "seed": seed + i} for i in range(n_studies)]


def load(name, seed, folder=None):
    return MAKERS[name](seed) if name in MAKERS else real.make(*name.split(": "), seed, folder)
