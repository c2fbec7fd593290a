"""What a fit records of its own health, and the warnings that follow from that record."""

from .convergence import chain_remarks, split_r_hat
from .plausibility import EffectGuard
from .predictive import STATISTICS
from .problems import find_problems, warn_if_unhealthy
from .record import sampler_traces, summarise_fit
from .saved import check_record
from .warning import FitWarning

__all__ = [
    "STATISTICS",
    "EffectGuard",
    "FitWarning",
    "chain_remarks",
    "check_record",
    "find_problems",
    "sampler_traces",
    "split_r_hat",
    "summarise_fit",
    "warn_if_unhealthy",
]
