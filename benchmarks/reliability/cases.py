"""Which studies each part has, as the keys under which results are cached."""

import hashlib
from pathlib import Path

from benchmarks.reliability import composed, doses, plans, real, samples, times, troubles

MAKERS = {"composed": composed.make, "doses": doses.make, "times": times.make}
STUDIES = {"composed": 600, "doses": 360, "times": 360}  # by default


def real_cases(seed, folder, every=1):
    return [{"name": ": ".join(each), "seed": seed} for each in real.outcomes(folder)[::every]]


def made_cases(part, seed, n_studies):
    """The edition is part of the key, since a seed gives another study once its maker changes."""
    makers = [composed, doses, times, plans, samples, troubles]
    source = b"".join(Path(module.__file__).read_bytes() for module in makers)
    edition = hashlib.sha256(source).hexdigest()[:12]
    return [{"name": part, "seed": seed + i, "edition": edition} for i in range(n_studies)]


def load(name, seed, folder=None):
    return MAKERS[name](seed) if name in MAKERS else real.make(*name.split(": "), seed, folder)
