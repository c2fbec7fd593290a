"""One table for several outcomes, with intervals that hold all of its effects at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._estimators.outcomes import one_table
from dowhy_sbcf._estimators.summary import Summary
from dowhy_sbcf._scores.estimates import joint_alpha

SIMULTANEOUS = ["simultaneous_lower", "simultaneous_upper"]


@dataclass(frozen=True, repr=False, eq=False)
class JointSummary(Summary):
    _parts: dict[str, Summary]

    @classmethod
    def of(cls, parts: dict[str, Summary]) -> JointSummary:
        """Outcomes count as independent, which errs on the wide side however they are related."""
        first, table = (
            next(iter(parts.values())),
            one_table({name: part.table for name, part in parts.items()}),
        )
        draws = [
            np.array([each for each in part._effect_draws if each is not None])
            for part in parts.values()
        ]
        alpha = joint_alpha(block_diag(*map(_correlations, draws)), first._alpha)
        is_effect = [each is not None for part in parts.values() for each in part._effect_draws]
        low, high = np.hstack(
            [np.quantile(each, [alpha / 2, 1 - alpha / 2], axis=1) for each in draws]
        )
        table[SIMULTANEOUS] = np.nan
        plain = table.loc[is_effect, ["lower", "upper"]].to_numpy()
        table.loc[is_effect, SIMULTANEOUS] = np.transpose(
            [np.minimum(low, plain[:, 0]), np.maximum(high, plain[:, 1])]
        )
        said = f"The simultaneous intervals hold all {len(low)} effects in the population at once."
        shared = [
            note for note in first._notes if all(note in part._notes for part in parts.values())
        ]
        own = [
            f"{name}: {note}"
            for name, part in parts.items()
            for note in part._notes
            if note not in shared
        ]
        title = f" on {len(parts)} outcomes".join(first._title.rsplit(f" on {first._outcome}", 1))
        is_robust = all(part.doubly_robust for part in parts.values())
        changed = {
            "table": table,
            "doubly_robust": is_robust,
            "_title": title,
            "_notes": [said, *shared, *own],
        }
        return cls(**vars(first) | changed, _parts=parts)

    def _in_words(self) -> pd.DataFrame:
        shown = pd.concat([part._in_words() for part in self._parts.values()], ignore_index=True)
        shown.insert(0, "Outcome", self.table.index.get_level_values(0))
        ends = self.table[SIMULTANEOUS].to_numpy()
        return shown.assign(
            Simultaneous=["" if np.isnan(each[0]) else wording.span(each) for each in ends]
        )


def _correlations(draws: np.ndarray) -> np.ndarray:
    centred = draws - draws.mean(axis=1, keepdims=True)
    units = centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-300)
    correlations = units @ units.T
    np.fill_diagonal(correlations, 1)
    return correlations
