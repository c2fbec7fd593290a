"""Kept draws of a forest: its splits, never a matrix of draws by rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Variable

from .arrays import aligned_floats, level_set_bytes, new_nodes, pad_codes
from .indexes.draws import CurveDraws
from .layout import MAX_SPLITS, SPLIT, Tape
from .problem import IndexPrior, Schedule
from .trees.predict import add_forests

_RULE_FIELDS = ("variable", "level_set", "cut", "slope", "node", "position")
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # spreads a field over all bits of a digest
_UNKNOWN_SCHEDULE = Schedule(0, 0, 1)
_PREDICTION_BLOCK = 528  # memberships stay in the first-level cache, and in different sets


def _as_bytes(splits: np.ndarray) -> np.ndarray:
    """NumPy copies records field by field, which takes ten times as long."""
    return np.ascontiguousarray(splits).view(np.uint8)


@dataclass(frozen=True)
class ForestDraws:
    """Draw d is `constants[d]` plus the next `sizes[d]` splits."""

    constants: np.ndarray
    sizes: np.ndarray
    splits: np.ndarray
    level_sets: np.ndarray

    def __len__(self) -> int:
        return len(self.constants)

    def predict(self, codes: np.ndarray) -> np.ndarray:
        """Float32 [draw, row], for codes from `pad_codes`."""
        out = aligned_floats(len(self), codes.shape[1])
        out[:] = self.constants[:, None]
        starts = np.concatenate([[0], np.cumsum(self.sizes)])
        arrays = [np.require(a, None, ["C", "W", "E"]) for a in (self.splits, self.level_sets)]
        complete = all(codes[variable].all() for variable in self._variables)
        add_forests(
            arrays[0], starts, arrays[1], codes, complete, new_nodes(_PREDICTION_BLOCK), out
        )
        return out

    def mean(self, codes: np.ndarray) -> np.ndarray:
        """The mean over draws, for codes from `pad_codes`."""
        sums = self._distinct_trees.predict(codes).sum(axis=0, dtype=float)
        gaps = np.flatnonzero((codes[self._variables] == 0).any(axis=0))
        if len(gaps):
            everything = self._in_batches(self.splits).predict(pad_codes(codes[:, gaps]))
            sums[gaps] = everything.sum(axis=0, dtype=float)[: len(gaps)]
        return sums / len(self) + self.constants.mean()

    @cached_property
    def _variables(self) -> np.ndarray:
        return np.unique(self.splits["variable"])

    @cached_property
    def _distinct_trees(self) -> ForestDraws:
        """Successive draws share most trees. Merge those that differ only for missing values."""
        if not len(self.splits):
            return self._in_batches(self.splits)
        digests = np.zeros(len(self.splits), np.uint64)
        for name in _RULE_FIELDS:
            field = self.splits[name]
            digests = (digests ^ digests >> 29 ^ field.view(f"u{field.itemsize}")) * _ODD_MULTIPLIER
        digests ^= digests >> 32
        is_root = self.splits["position"] == 0
        trees = pd.factorize(np.add.reduceat(digests, np.flatnonzero(is_root)))[0]
        keys = trees[np.cumsum(is_root) - 1] * MAX_SPLITS + self.splits["position"]
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        splits = self.splits.take(firsts)
        splits["weight"] = np.bincount(places, self.splits["weight"])
        return self._in_batches(splits)

    def _in_batches(self, splits: np.ndarray) -> ForestDraws:
        """Whole trees in batches that are short enough to be summed in float32."""
        starts = np.flatnonzero(splits["position"] == 0)[::2000]
        sizes = np.diff([*starts, len(splits)])
        return ForestDraws(np.zeros(len(sizes)), sizes, splits, self.level_sets)

    def scaled(self, factors: np.ndarray, offsets: np.ndarray | float = 0.0) -> ForestDraws:
        splits = _as_bytes(self.splits).copy().view(SPLIT)
        splits["weight"] *= np.repeat(factors, self.sizes)
        return replace(self, constants=self.constants * factors + offsets, splits=splits)

    def take(self, draws: np.ndarray) -> ForestDraws:
        sizes, ends = self.sizes[draws], np.cumsum(self.sizes)[draws]
        indexes = np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes)
        return ForestDraws(self.constants[draws], sizes, self.splits.take(indexes), self.level_sets)

    def count_splits(self, n_variables: int) -> np.ndarray:
        """[draw, variable]."""
        cells = np.repeat(np.arange(len(self)), self.sizes) * n_variables + self.splits["variable"]
        return np.bincount(cells, minlength=len(self) * n_variables).reshape(len(self), -1)

    @classmethod
    def join(cls, parts: Sequence[ForestDraws]) -> ForestDraws:
        splits = np.concatenate([_as_bytes(part.splits) for part in parts]).view(SPLIT)
        first_sets = np.cumsum([0] + [len(part.level_sets) for part in parts[:-1]])
        offsets = np.repeat(first_sets, [len(part.splits) for part in parts])
        splits["level_set"] += np.where(splits["level_set"] >= 0, offsets, 0).astype(np.int32)
        return cls(
            np.concatenate([part.constants for part in parts]),
            np.concatenate([part.sizes for part in parts]),
            splits,
            np.concatenate([part.level_sets for part in parts]),
        )

    @classmethod
    def total(cls, parts: Sequence[ForestDraws]) -> ForestDraws:
        """Forests of the same variables as one, whose draws are the sums of theirs."""
        joined, n_draws = cls.join(parts), len(parts[0])
        in_turn = joined.take(np.arange(len(joined)).reshape(-1, n_draws).T.ravel())
        constants, sizes = (
            a.reshape(n_draws, -1).sum(axis=1) for a in (in_turn.constants, in_turn.sizes)
        )
        return replace(in_turn, constants=constants, sizes=sizes)

    def check(self, variables: list[Variable], n_draws: int) -> None:
        """Refuse anything that would make `predict` read out of bounds."""
        splits, sizes = self.splits, self.sizes
        shaped = self.constants.shape == sizes.shape == (n_draws,) and self.level_sets.ndim == 2
        if not shaped or sizes.min() < 0 or sizes.max() > len(splits) or sizes.sum() != len(splits):
            raise ValueError("The sizes of its trees do not add up.")
        position = splits["position"].astype(int)
        follows = np.concatenate([[0], position[:-1] + 1])[: len(position)]
        follows[(np.cumsum(sizes) - sizes)[sizes > 0]] = 0
        sound = (
            ((position == 0) | (position == follows)).all()
            and (position < MAX_SPLITS).all()
            and (splits["node"] <= 2 * position).all()
            and ((splits["variable"] >= 0) & (splits["variable"] < len(variables))).all()
            and (splits["missing_right"] <= 1).all()
            and (splits["level_set"] < len(self.level_sets)).all()
        )
        if not sound or not self._levels_match(variables):
            raise ValueError("Its trees point out of bounds.")

    def _levels_match(self, variables: list[Variable]) -> bool:
        categorical = np.array([variable.n_levels > 0 for variable in variables], bool)
        by_levels = self.splits["level_set"] >= 0
        used = [variables[index] for index in np.unique(self.splits["variable"][by_levels])]
        wide_enough = self.level_sets.shape[1] >= level_set_bytes(used)
        return wide_enough and bool((categorical[self.splits["variable"]] == by_levels).all())


@dataclass(frozen=True)
class Draws:
    """Everything that a chain keeps."""

    forests: list[ForestDraws]  # the last is the logarithm of the noise precision
    concentrations: np.ndarray
    coefficients: np.ndarray
    cluster_effects: np.ndarray
    cluster_sds: np.ndarray
    chances: np.ndarray
    slopes: np.ndarray
    ranges: np.ndarray
    links: np.ndarray
    schedule: Schedule = _UNKNOWN_SCHEDULE  # of each chain, once they are pooled

    def curves(self, priors: Sequence[IndexPrior]) -> list[tuple[int, CurveDraws]]:
        """Each link's regressor and draws."""
        curves: list[tuple[int, CurveDraws]] = []
        for number, prior in enumerate(priors):
            slopes = self.slopes[:, number, : len(prior.features)]
            for link in prior.links:
                coefficients = self.links[:, len(curves)]
                on = np.flatnonzero(coefficients.any(axis=1)).astype(np.int64)
                kept = slopes[on], coefficients[on], self.ranges[on, number]
                curves.append((link.regressor, CurveDraws(on, prior.features.start, *kept)))
        return curves

    @classmethod
    def collect(cls, tape: Tape) -> Draws:
        """Copy what is on the tape, and rewind it."""
        n_draws, n_splits, _ = tape.used
        sizes = tape.sizes[:n_draws]
        owners = np.repeat(np.tile(np.arange(sizes.shape[1]), n_draws), sizes.ravel())
        forests = []
        for index in range(sizes.shape[1]):
            splits = tape.splits[:n_splits].compress(owners == index)
            by_levels = splits["level_set"] >= 0
            level_sets = tape.level_sets[splits["level_set"][by_levels]]
            splits["level_set"][by_levels] = np.arange(len(level_sets))
            constants = tape.constants[:n_draws, index].copy()
            forests.append(ForestDraws(constants, sizes[:, index].copy(), splits, level_sets))
        tape.used[:] = 0
        arrays: dict[str, Any] = {name: getattr(tape, name)[:n_draws].copy() for name in _ARRAYS}
        return cls(forests, **arrays)

    @classmethod
    def join(cls, parts: Sequence[Draws]) -> Draws:
        forests = zip(*(part.forests for part in parts), strict=True)
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS
        }
        return cls([ForestDraws.join(forest) for forest in forests], **arrays)


_ARRAYS: tuple[str, ...] = ("concentrations", "coefficients", "cluster_effects", "cluster_sds")
_ARRAYS += ("chances", "slopes", "ranges", "links")
