"""Natural effects, from the mean response to the mediators that each treatment brings about.

The same sums serve a row's draws and the errors of an average.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dowhy_sbcf._model.treatments import Basis, Treatments


def interacting(basis: Basis) -> list[int]:
    """The places of the terms whose regressors may change the mediator's effect.

    A dose's bends are among them: in a bounded or a skewed outcome, the mediator's slope is curved
    in the dose. Of several treatments, only the main effects are.
    """
    terms = enumerate(basis.effect_terms)
    return [place for place, term in terms if not (basis.n_arms and term.shrinkage)]


def factors(basis: Basis, t: Treatments) -> np.ndarray:
    """[part, row]: those of the main part of the response, and of each interaction."""
    regressors = basis.regressors(t)[interacting(basis)]
    return np.vstack([np.ones(regressors.shape[1]), regressors])


def expected_factors(basis: Basis, propensities: np.ndarray) -> np.ndarray:
    """Their mean over the treatments that each row would choose."""
    if basis.n_arms:
        chosen = np.vstack([1 - propensities.sum(axis=1), propensities.T])
        return np.einsum("pa,ar->pr", factors(basis, np.array(basis.anchors)), chosen)
    # Only a row's mean dose is known. The bends have mean 0, and are unrelated to the line.
    expected = factors(basis, propensities[:, 0])
    expected[2:] = 0
    return expected


def weighted(weights: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """[part, row] times [part, draw, row]."""
    return np.asarray(sum(map(np.multiply, weights, parts)))


class Natural(NamedTuple):
    basis: Basis
    past: Callable[[Treatments, Treatments], np.ndarray]  # the effect that no mediator bears on
    response: Callable[[Treatments], np.ndarray]  # [part, draw, row]

    def direct(self, t0: Treatments, t1: Treatments) -> np.ndarray:
        """With the mediator as under `t0`."""
        return self.past(t0, t1) + sum(
            share
            * weighted(factors(self.basis, end) - factors(self.basis, start), self.response(start))
            for share, start, end in self._chords(t0, t1)
        )

    def indirect(
        self, t0: Treatments, t1: Treatments, held: np.ndarray | None = None
    ) -> np.ndarray:
        """With the treatment held at `t1`, or else with these `factors`."""
        changes = (
            share
            * weighted(
                factors(self.basis, end) if held is None else held,
                self.response(end) - self.response(start),
            )
            for share, start, end in self._chords(t0, t1)
        )
        return np.asarray(sum(changes))

    def _chords(
        self, t0: Treatments, t1: Treatments
    ) -> Iterator[tuple[float, Treatments, Treatments]]:
        """One, or for the average slope of a curve, a weight for each of its stretches."""
        weights, treatments = zip(*self.basis.contrast(t0, t1), strict=True)
        return zip(-np.cumsum(weights)[:-1], treatments[:-1], treatments[1:], strict=True)
