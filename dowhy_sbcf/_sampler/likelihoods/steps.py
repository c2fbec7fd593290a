"""Each likelihood's steps in a sweep. Kernels cannot call methods, so they choose by its code."""

from numpy.random import Generator

from ..jit import substituted
from ..layout import Chain, Rows
from .interval import INTERVAL, update_within_bounds
from .normal import NORMAL, update_noise
from .probit import PROBIT, update_latent


@substituted
def augment_data(chain: Chain, rows: Rows, rng: Generator) -> None:
    """Before the forests: draw any latent responses."""
    if chain.model[0].likelihood == PROBIT:
        update_latent(rows.table, rows.plan[0].n_rows, rng)
    elif chain.model[0].likelihood == INTERVAL:
        update_within_bounds(rows.table, rows.plan[0].n_rows, rng)


@substituted
def update_likelihood(chain: Chain, rows: Rows, rng: Generator) -> None:
    """After the forests: draw the likelihood's own parameters."""
    if chain.model[0].likelihood == NORMAL or chain.model[0].likelihood == INTERVAL:
        update_noise(chain, rows, rng)
