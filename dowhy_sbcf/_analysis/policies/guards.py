"""What a plan does to an outcome that it must not harm.

That outcome's own model shrinks its effects, and so understates the harm if the rows that gain most
also lose most. So its averages are made doubly robust within bands of the gain, on the study's
rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dowhy_sbcf._analysis.policies.knapsack import Mixture
from dowhy_sbcf._analysis.policies.spread import deviations, telling_rows
from dowhy_sbcf._analysis.policies.terms import as_options
from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._effects import Selection

_BANDS = 4


@dataclass(frozen=True, eq=False)
class Effects:
    target: Target
    means: np.ndarray  # [arm, row]
    bands: tuple[np.ndarray, ...] = ()  # for each arm: each row's band
    shifts: tuple[np.ndarray, ...] = ()  # for each arm: the correction, as [band, draw]

    @classmethod
    def of(cls, target: Target) -> Effects:
        return cls(target, target.means_by_arm())

    def corrected(self, own: Subject, gained: Subject, gains: Effects) -> Effects:
        """Along the effects on the outcome of `gained`. A loaded model has no rows for that."""
        if not (own.training and gained.training):
            return self
        selection = Selection.of(own.model, own.training)
        other = Selection.of(gained.model, gained.training)
        studied = replace(gains.target, query=other.query, given_w=False).means_by_arm()
        bands, shifts, by_arm = [], [], {}
        for k, arm in enumerate(self.target.each_arm()):
            along = gains.target.leading[0] if gains.target.chooses_dose else k
            if along not in by_arm:
                edges = np.quantile(studied[along], np.arange(1, _BANDS) / _BANDS, method="lower")
                edges = np.unique(edges[edges < studied[along].max()])
                banded = replace(selection, cells=np.searchsorted(edges, studied[along]))
                by_arm[along] = banded, np.searchsorted(edges, gains.means[along])
            bands.append(by_arm[along][1])
            shifts.append(by_arm[along][0].shifts(arm.contrast))
        return replace(self, bands=tuple(bands), shifts=tuple(shifts))

    def change(self, choices: np.ndarray) -> np.ndarray:
        """The draws of the mean effect of these choices."""
        weights, sample = self.target.weights, telling_rows(self.target, choices, None)
        draws = deviations(sample, [Mixture.of(choices[sample.rows])], np.ones(1))[:, 0]
        for k, (bands, shifts) in enumerate(zip(self.bands, self.shifts, strict=True), 1):
            draws += np.bincount(bands, weights * (choices == k), len(shifts)) @ shifts
        return draws + Mixture.of(choices).total(as_options(self.means), weights)

    def sds(self) -> np.ndarray:
        """Of each option's average."""
        sample = self.target.sample(2000)
        plans = [Mixture.of(np.full(len(sample), k)) for k in range(len(self.means) + 1)]
        return deviations(sample, plans, np.ones(1)).std(axis=0)
