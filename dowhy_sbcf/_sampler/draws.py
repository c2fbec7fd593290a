"""Kept draws of a forest: its splits, never a matrix of draws by rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dowhy_sbcf._data import Variable

from .arrays import aligned_floats, level_set_bytes, pad_codes
from .compiler.simd import LANES
from .indexes.draws import CurveDraws
from .layout import MAX_SPLITS, SPLIT, Tape
from .problem import IndexPrior, Schedule
from .trees.predict import BATCH_GATES, BATCH_SPLITS, BLOCK_ROWS, BUCKETS, GATE, Batch, add_forests

_UNKNOWN_SCHEDULE = Schedule(0, 0, 1)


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
        out = aligned_floats(len(self), codes.shape[1], np.empty)
        out[:] = self.constants.astype(np.float32)[:, None]
        return self._add_to(out, codes, not self._gaps(codes).any())

    def mean(self, codes: np.ndarray) -> np.ndarray:
        """The mean over draws, for codes from `pad_codes`. No row's depends on the other rows."""
        sums = self._add_to(aligned_floats(1, codes.shape[1]), codes, True)[0]
        if len(gaps := np.flatnonzero(self._gaps(codes))):
            own = pad_codes(codes[:, gaps])
            sums[gaps] = self._add_to(aligned_floats(1, own.shape[1]), own, False)[0, : len(gaps)]
        return sums.astype(float) / len(self) + self.constants.mean()

    def _add_to(self, out: np.ndarray, codes: np.ndarray, complete: bool) -> np.ndarray:
        largest = int(self.sizes.max(initial=0))
        n_gates, n_splits = (
            min(n + largest, len(self.splits)) for n in (BATCH_GATES, BATCH_SPLITS)
        )
        nodes = aligned_floats(2 * n_gates + 1, min(BLOCK_ROWS, codes.shape[1]) + LANES, np.empty)
        nodes[0] = 1
        splits, level_sets = (
            np.require(each, None, ["C", "W", "E"]) for each in (self.splits, self.level_sets)
        )
        starts, gates = np.append(0, np.cumsum(self.sizes)), np.empty(n_gates, GATE)
        lists = (
            np.empty(BUCKETS, np.int64),
            np.empty(n_splits, np.int64),
            np.empty(n_splits, np.float32),
        )
        add_forests(Batch(splits, starts, level_sets, gates, *lists, nodes), codes, complete, out)
        return out

    def _gaps(self, codes: np.ndarray) -> np.ndarray:
        """The mask of the rows that miss a value on which some draw splits."""
        return codes[self._variables].min(axis=0, initial=1) == 0

    @cached_property
    def _variables(self) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.splits["variable"]))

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
        if first_sets.any():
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
        forests, written = [], _as_bytes(tape.splits[:n_splits]).reshape(-1, SPLIT.itemsize)
        for index in range(sizes.shape[1]):
            splits = written.compress(owners == index, axis=0).reshape(-1).view(SPLIT)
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
