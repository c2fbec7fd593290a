"""EconML's three methods for hidden confounding, answered by `interpret.sensitivity`."""

from numbers import Integral, Real
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from econml.utilities import Summary

from dowhy_sbcf._analysis.target import check_fraction
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf._estimators.cate import CateEstimator
from dowhy_sbcf._evidence.bias import Bias, bias_factor
from dowhy_sbcf._evidence.sensitivity import bias_of, sensitivity

# Each takes five refits, so it is kept for as long as its fit is, by the view and the contrast.
_KNOWN: WeakKeyDictionary[Any, dict[Any, Bias]] = WeakKeyDictionary()


class ConfoundingEstimator(CateEstimator):
    def sensitivity_interval(
        self,
        *,
        T: Any = None,
        alpha: float = 0.05,
        c_y: float = 0.05,
        c_t: float = 0.05,
        rho: float = 1.0,
        interval_type: str = "ci",
    ) -> tuple[float, float]:
        """Bound the population's average effect under a hidden confounder, as EconML does.

        The first call for a fit takes five brief refits: see `interpret.sensitivity`.

        Parameters
        ----------
        T : scalar, optional
            With several arms, the one to compare with the control.
        alpha : float, default 0.05
            The interval holds ``1 - alpha``.
        c_y, c_t : float, default 0.05
            The confounder's strengths with the outcome and with the treatment, from 0 to under 1.
        rho : float, default 1
            How closely its two parts follow each other, from -1 to 1. The ends are the worst case.
        interval_type : {"ci", "theta"}, default "ci"
            "theta" bounds the estimate alone, and "ci" adds its uncertainty.

        Returns
        -------
        tuple of float
        """
        for name, value in {"c_y": c_y, "c_t": c_t}.items():
            if not (isinstance(value, Real) and 0 <= value < 1):
                raise ValueError(f"{name} must be a number from 0 to under 1, not {value!r}.")
        if not (isinstance(rho, Real) and -1 <= rho <= 1):
            raise ValueError(f"rho must be a number from -1 to 1, not {rho!r}.")
        first = 2 * _is_of_interval(interval_type)
        low, high = self._bias(T, alpha).bounds(abs(rho) * float(bias_factor(c_y, c_t)))[first:][:2]
        return low, high

    def robustness_value(
        self,
        *,
        T: Any = None,
        null_hypothesis: float = 0,
        alpha: float = 0.05,
        interval_type: str = "ci",
    ) -> float:
        """Return the least ``c_y = c_t`` at which ``sensitivity_interval`` holds a value.

        Parameters
        ----------
        T, alpha, interval_type
            As in ``sensitivity_interval``.
        null_hypothesis : float, default 0
            That value of the average effect.

        Returns
        -------
        float
        """
        if not (isinstance(null_hypothesis, Real) and np.isfinite(null_hypothesis)):
            raise ValueError(f"null_hypothesis must be a number, not {null_hypothesis!r}.")
        is_of_interval = _is_of_interval(interval_type)
        return self._bias(T, alpha).robustness_value(is_of_interval, null_hypothesis)

    def sensitivity_summary(
        self,
        *,
        T: Any = None,
        null_hypothesis: float = 0,
        alpha: float = 0.05,
        c_y: float = 0.05,
        c_t: float = 0.05,
        rho: float = 1.0,
        decimals: int = 3,
    ) -> Summary:
        """Return EconML's two tables of ``sensitivity_interval`` and ``robustness_value``.

        Parameters
        ----------
        T, null_hypothesis, alpha, c_y, c_t, rho
            As in those two.
        decimals : int, default 3
            To which the numbers are rounded.

        Returns
        -------
        econml.utilities.Summary
        """
        if not isinstance(decimals, Integral):
            raise ValueError(f"decimals must be a whole number, not {decimals!r}.")
        ends, values = [], []
        for kind in ("theta", "ci"):
            shared: dict[str, Any] = {"T": T, "alpha": alpha, "interval_type": kind}
            ends.append(self.sensitivity_interval(c_y=c_y, c_t=c_t, rho=rho, **shared))
            values.append(self.robustness_value(null_hypothesis=null_hypothesis, **shared))
        (low, high), (lowest, highest) = ends
        summary, bounds = Summary(), [lowest, low, self._bias(T, alpha).draws.mean(), high, highest]
        headers = ["CI Lower", "Theta Lower", "Theta", "Theta Upper", "CI Upper"]
        title = f"Sensitivity Analysis Summary for c_y={c_y}, c_t={c_t}, rho={rho}"
        summary.add_table(np.round([bounds], decimals), headers, [], title)
        headers = ["Robustness Value (Theta)", "Robustness Value (CI)"]
        title = f"Robustness Values for null_hypothesis={null_hypothesis}"
        summary.add_table(np.round([values], decimals), headers, [], title)
        return summary

    def _bias(self, T: Any, alpha: float) -> Bias:
        check_fraction(alpha, "alpha")
        fit = self._fit
        if fit.training is None:
            raise ValueError(
                "A loaded model has no training rows: pass them to interpret.sensitivity."
            )
        model: EffectModel = fit.model
        if T is not None:
            if not model.treatment.is_one(T):
                raise ValueError("T must be one treatment: the arm to compare with the control.")
            model.treatment.encode(T, "T")
        elif len(arms := model.treatment.arms) > 2:
            raise ValueError(f"Name the arm to compare with the control, as in T={arms[1]!r}.")
        T0, T1 = model.treatment.complete_contrast(None, T, ("the control in categories", "T"))
        known, key = _KNOWN.setdefault(fit.training, {}), (model.estimand, T1)
        if key not in known:
            known[key] = bias_of(sensitivity(self, T0=T0, T1=T1, population=True))
        return known[key]._replace(alpha=alpha)


def _is_of_interval(interval_type: Any) -> bool:
    if not (isinstance(interval_type, str) and interval_type in ("ci", "theta")):
        raise ValueError(f"interval_type must be 'ci' or 'theta', not {interval_type!r}.")
    return interval_type == "ci"
