"""The posterior of the compliers' average effect, without dividing by their share.

The outcome, less the true average times the treatment, is unrelated to the instrument. Anderson and
Rubin's statistic measures how far a candidate is from that, and holds however weak the instrument
is. Here it serves as a likelihood. With a strong instrument the result is the usual normal around
the ratio; with none, it is the prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

PRIOR_SCALE = 1.5  # of a Cauchy, in sds of the outcome: between two arms, or for one sd of a dose
_GRID_POINTS = 2000


@dataclass(frozen=True)
class Moment:
    """The instrument's effects on `Y - guess * T` and on T, and how well they are known."""

    guess: float
    residual: float
    residual_sd: float
    compliance: float
    compliance_sd: float
    correlation: float
    noise_share: float = 0.0  # of an index of several instruments, whose error adds to the variance
    prior_scale: float = PRIOR_SCALE

    def quantiles(self, probabilities: np.ndarray, reach: float) -> np.ndarray:
        """`reach` is the largest effect that the outcome's range allows."""
        grid = self._grid(reach)
        gaps = grid - self.guess
        statistics = (self.residual - gaps * self.compliance) ** 2 / self._variances(gaps)
        densities = np.exp((statistics.min() - statistics) / 2) / (self.prior_scale**2 + grid**2)
        totals = cumulative_trapezoid(densities, grid, initial=0)
        return np.interp(probabilities, totals / totals[-1], grid)

    def draws(self, residuals: np.ndarray, compliances: np.ndarray, reach: float) -> np.ndarray:
        """One for each draw of those two, in step with the compliance as far as their errors are.

        The intention-to-treat effect is the product of the two, so its interval depends on that.
        """
        values = self.quantiles((np.arange(len(residuals)) + 0.5) / len(residuals), reach)
        gap = np.median(values) - self.guess
        shared = self.correlation * self.residual_sd - gap * self.compliance_sd
        correlation = np.clip(shared / np.sqrt(self._variances(gap)), -1, 1)
        own, other = ((a - a.mean()) / (a.std() or 1) for a in (residuals, compliances))
        mixed = correlation * other + np.sqrt(1 - correlation**2) * own
        return values[np.argsort(np.argsort(mixed, kind="stable"))]

    def _variances(self, gaps: np.ndarray) -> np.ndarray:
        of_gaps, own = gaps * self.compliance_sd, self.residual_sd
        variances = own**2 - 2 * self.correlation * own * of_gaps + of_gaps**2
        return np.maximum(
            variances + self.noise_share * (self.correlation * own - of_gaps) ** 2, 1e-24
        )

    def _grid(self, reach: float) -> np.ndarray:
        """Even over all that is possible, and ever finer towards the ratio."""
        even = np.linspace(-reach, reach, _GRID_POINTS)
        compliance = self.compliance or 1e-12
        centre = np.clip(self.guess + self.residual / compliance, -reach, reach)
        offsets = np.geomspace(1e-9, 2, _GRID_POINTS) * reach
        fine = np.concatenate([centre - offsets, centre + offsets]).clip(-reach, reach)
        return np.unique(np.concatenate([even, fine]))
