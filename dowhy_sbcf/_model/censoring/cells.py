"""Time, cut into cells. Survival is modelled at their ends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.follow_up import rounded_down
from dowhy_sbcf._data.privacy import SHARED, blurred

_N_CELLS = 16  # with equally many events, and as many again of equal length
_N_LATER_CELLS = 8  # beyond the horizon, for curves alone
_N_QUANTILES = 512
_QUIET_SHARE = 0.25  # of the time from the first event to the last: a longer gap parts two spells
_LEAST_AT_RISK = 5  # in each arm, at the last end


@dataclass(frozen=True, eq=False)
class Cells:
    """The first holds time 0 alone. Each other runs from just after one end, to the next."""

    ends: np.ndarray
    horizon: float  # one of the ends
    first_late: int  # the cell that begins the late period, when about half of the events are past
    event_times: np.ndarray  # quantiles, which say when in its cell an event comes

    @classmethod
    def of(cls, sample: Sample, horizon: float) -> Cells:
        assert sample.event is not None
        times = sample.y[sample.event | _last_of_all(sample, horizon)]
        by_arm = [np.sort(sample.y[sample.strata == arm]) for arm in np.unique(sample.strata)]
        last = float(min(own[-_LEAST_AT_RISK:][0] for own in by_arm))
        last = max(rounded_down(last, sample.y), horizon)
        spells = _blurred_spells(times, 0, horizon)
        early = np.concatenate([times[times == 0], *spells])
        later = np.concatenate(_blurred_spells(times, horizon, last))
        ends = [np.array([0, horizon, last]), _quantiles(later, _N_LATER_CELLS), _own_ends(early)]
        if len(ends[-1]) > 2 * _N_CELLS:
            ends[-1:] = _quantiles(early, _N_CELLS), _even_ends(spells)
        quantiles = np.concatenate([_quantiles(each, _N_QUANTILES) for each in (early, later)])
        edges = np.unique(np.concatenate(ends))
        past = np.searchsorted(np.sort(early), edges[edges < horizon], "right")
        return cls(edges, horizon, int(np.abs(past - len(early) / 2).argmin()) + 1, quantiles)

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def n_counted(self) -> int:
        """The number of cells up to the horizon."""
        return int(np.searchsorted(self.ends, self.horizon)) + 1

    def locate(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time's cell, and the share of that cell's events that have come by then."""
        cells = np.searchsorted(self.ends, times).clip(max=len(self) - 1)
        start, end = self.ends[np.maximum(cells - 1, 0)], self.ends[cells]
        before, by_then, after = (
            np.searchsorted(self.event_times, each, "right") for each in (start, times, end)
        )
        evenly = np.where(cells > 0, (times - start) / (end - start).clip(1e-300), 1)
        shares = np.where(after > before, (by_then - before) / (after - before).clip(1), evenly)
        return cells, shares.clip(0, 1)

    def histories(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Each row's last cell at risk, or -1, and whether it had the event there.

        A censoring moves to the nearer end of its cell, so that the errors cancel.
        """
        cells, shares = self.locate(sample.y)
        final = _last_of_all(sample, self.horizon)
        ended = (sample.event | final) & (sample.y <= self.ends[-1])
        last = cells - (~ended & (shares < 0.5))
        for arm in np.unique(sample.strata[final]):  # nobody outlives the cell of its last row
            own = sample.strata == arm
            ended |= own & (last == last[own & final][0])
        return last, ended

    @cached_property
    def areas(self) -> np.ndarray:
        """Times the survival at each end up to the horizon, these give the restricted mean."""
        ends, times = self.ends[: self.n_counted], self.event_times
        cells = np.searchsorted(self.ends, times)
        counts, sums = (np.bincount(cells, each, len(self))[: len(ends)] for each in (None, times))
        means = np.where(counts > 0, sums / counts.clip(1), ends - np.diff(ends, prepend=0) / 2)
        return np.diff(means, append=self.horizon)

    def check(self) -> None:
        ends, times = self.ends, self.event_times
        rising = len(ends) > 1 and ends[0] == 0 and (np.diff(ends) > 0).all()
        divided = self.horizon in ends and 0 < self.first_late < self.n_counted
        if not (rising and divided and (np.diff([0, *times, ends[-1]]) >= 0).all()):
            raise ValueError("Its times are damaged.")


def _last_of_all(sample: Sample, horizon: float) -> np.ndarray:
    """The mask of each arm's last rows, if they leave before the horizon. They count as events.

    Such an arm has all but died out, and what is left of its curve must not run on to the horizon.
    """
    arms, latest = sample.strata, np.zeros(len(sample.treatment.stratum_labels))
    np.maximum.at(latest, arms, sample.y * (sample.row_weights > 0))
    return (sample.y == latest[arms]) & (sample.y < horizon)


def _blurred_spells(times: np.ndarray, start: float, end: float) -> list[np.ndarray]:
    """Those after `start`, up to `end`. Blurring leaves them there, and out of quiet stretches."""
    inside = np.sort(times[(times > start) & (times <= end)])
    least = start + 1e-9 * (inside.max(initial=start) - start)
    return [blurred(each, one_row_each=True).clip(least, end) for each in _spells(inside)]


def _spells(ascending: np.ndarray) -> list[np.ndarray]:
    """Parted at long gaps, so long as each part has enough distinct times to be blurred alone."""
    inner = np.unique(ascending)[2 * SHARED - 1 : 1 - 2 * SHARED]
    gaps = np.diff(inner)
    if not len(gaps) or gaps.max() <= _QUIET_SHARE * np.ptp(ascending):
        return [ascending]
    is_before = ascending <= inner[gaps.argmax()]
    return _spells(ascending[is_before]) + _spells(ascending[~is_before])


def _even_ends(spells: list[np.ndarray]) -> np.ndarray:
    """Of cells of about equal length. A quiet stretch gets none of its own."""
    lengths = np.array([np.ptp(each) for each in spells])
    counts = np.ceil(_N_CELLS * (lengths / lengths.sum())).astype(int)
    ends = [np.linspace(s[0], s[-1], n + 1)[1:] for s, n in zip(spells, counts, strict=True)]
    return np.concatenate(ends)[:-1]


def _own_ends(times: np.ndarray) -> np.ndarray:
    """A cell for each time. It ends at one that is shared, and halfway to the next if blurred."""
    values, counts = np.unique(times, return_counts=True)
    return np.where(counts >= SHARED, values, (values + np.append(values[1:], values[-1:])) / 2)


def _quantiles(times: np.ndarray, size: int) -> np.ndarray:
    if len(times) <= size:
        return np.sort(times)
    return np.quantile(times, (np.arange(size) + 0.5) / size, method="inverted_cdf")
