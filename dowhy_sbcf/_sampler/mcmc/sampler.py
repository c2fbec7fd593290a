"""Drive the kernels in short calls, between which Python can report progress or stop them."""

from collections.abc import Callable

import numpy as np

from ..compiler.random import addresses_of
from ..draws import Draws
from ..layout import COUNT, NOISE, RESIDUAL, SPREAD, State
from ..problem import Problem
from .state import new_state, new_tape, start_sparsity
from .sweep import list_steps, run_sweeps

_WORK_A_CALL = 2e8  # rows times trees times sweeps: about a fifth of a second


class Sampler:
    """A chain's state and its generator."""

    def __init__(self, problem: Problem, seed: np.random.SeedSequence | int) -> None:
        self.problem = problem
        self.chain, self.rows, self.grove, self.clusters, self.indexes = new_state(problem)
        self.tape, self._rng = new_tape(self.state), np.random.default_rng(seed)
        self._rng_addresses = addresses_of(self._rng)
        self._n_swept = 0  # rows
        self._steps = list_steps(problem, self.state)

    @property
    def state(self) -> State:
        return State(self.chain, self.rows, self.grove, self.clusters, self.indexes)

    def sweep(self, n_sweeps: int, thin: int = 0, done: int = 0) -> int:
        counts, self._n_swept = (int(n_sweeps), int(thin), int(done)), self.rows.plan["n_rows"][0]
        return run_sweeps(self.state, *self._steps, self.tape, *counts, self._rng_addresses)

    def start_sparsity(self) -> None:
        start_sparsity(self.problem, self.chain)

    def pool_noise(self) -> None:
        """Set the variance to which the prior draws each row's: the residuals' mean square."""
        if self.chain.model["pooling"][0]:
            if self._n_swept != self.rows.plan["n_rows"][0]:
                self.sweep(0)  # rows that have just joined have no residuals yet
            rows = self.rows.table[:, : self.rows.plan["n_rows"][0]]
            squares = rows[COUNT] * rows[RESIDUAL] ** 2 + rows[SPREAD]
            count = rows[COUNT].sum(dtype=float)
            self.chain.model["pooled_variance"] = squares.sum(dtype=float) / count if count else 1

    def run(self, n_sweeps: int, thin: int, report: Callable[[int], object]) -> list[Draws]:
        """Calls are as long on every machine, because each begins by clearing rounding error."""
        work = int(self.rows.plan["n_rows"][0]) * len(self.chain.trees)
        longest, done, kept = int(np.clip(_WORK_A_CALL / work, 4, 250)), 0, []
        while done < n_sweeps:
            ran = self.sweep(min(longest, n_sweeps - done), thin, done)
            done += ran
            self._check_finite()
            if self.tape.used[0]:
                kept.append(Draws.collect(self.tape))
            report(ran)
        return kept

    def _check_finite(self) -> None:
        """Every parameter feeds the residuals or the precisions, and a NaN never leaves them."""
        if not np.isfinite(self.rows.table[RESIDUAL : NOISE + 1]).all():
            raise FloatingPointError(
                "The sampler drew a number that is not finite, so the fit was stopped. Look for "
                "extreme values in the outcome or the weights. If there are none, this is a fault "
                "of dowhy-sbcf: please report it."
            )
