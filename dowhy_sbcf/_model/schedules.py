"""How long the chains run. It depends on the settings, the data and the seed, never on a clock."""

from dataclasses import replace

from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._sampler import Schedule

_QUICK = Schedule(200, 100, 1, starts_small=True, resting_share=0.6)
_THOROUGH = Schedule(500, 100, 2)
_LONG = Schedule(2000, 100, 10)
_LONG_ROWS = 20_000  # on more, nobody would wait for it unasked
_HARD_TREES = Schedule(500, 250, 2, uniform_share=0.5)
_FEW_ROWS = 500  # they leave the posterior with more modes, and cost little
MANY_ROWS = 8000  # a long burn-in is then cheap, since most of it uses few rows
_VERY_MANY_ROWS = 75_000  # the chains then agree only if every tree moves in every sweep
_MOST_ROWS = 200_000  # and beyond these, only with two sweeps for each draw
_SHORT_BURN_IN = 200
# Trees are slow to sort so many levels. Quick chains can then agree on too little variation.
_MANY_LEVELS = 10


def schedules_for(
    settings: Settings, n_rows: int, thinning: int = 1, most_levels: int = 0
) -> list[Schedule]:
    """The runs to try in turn, until the chains of one agree. All keep as many draws."""
    has_own_length = settings.n_burnin is not None or settings.thin is not None
    if not settings.soft:
        schedules = [_HARD_TREES]
    elif settings.n_chains == 1 or has_own_length or most_levels >= _MANY_LEVELS:
        schedules = [_THOROUGH]
    elif n_rows >= MANY_ROWS:
        schedules = [replace(_THOROUGH, thin=1, resting_share=0.5 * (n_rows < _VERY_MANY_ROWS))]
    else:
        schedules = [_QUICK, _THOROUGH]
    can_be_judged = settings.n_chains > 1 and (settings.n_draws or _LONG.n_draws) >= _LONG.n_draws
    if settings.soft and can_be_judged and not has_own_length and n_rows < _LONG_ROWS:
        schedules = [_LONG] if settings.runs_long else [*schedules, _LONG]
    return [_adapted(schedule, settings, n_rows, thinning) for schedule in schedules]


def can_go_on(settings: Settings, n_rows: int, n_burnin: int) -> bool:
    """Whether the budget holds a long run that a fit with this burn-in has not made."""
    last = schedules_for(settings, n_rows)[-1]
    return settings.n_burnin is None and n_burnin < _LONG.n_burnin <= last.n_burnin


def _adapted(schedule: Schedule, settings: Settings, n_rows: int, thinning: int) -> Schedule:
    """The user's own lengths come last."""
    has_few_rows, is_slow = n_rows < _FEW_ROWS, n_rows > _MOST_ROWS and schedule.thin == 1
    n_burnin = schedule.n_burnin * (2 if has_few_rows else 1)
    thin = schedule.thin * (max(thinning, 1 + (has_few_rows or is_slow)) if settings.soft else 1)
    if settings.n_burnin is not None:
        n_burnin = settings.n_burnin
        is_short = n_burnin < _SHORT_BURN_IN
        # A fit that nobody checks serves only for averages, which resting trees hardly slow.
        may_rest = is_short and settings.soft and not settings.is_checked
        resting_share = _QUICK.resting_share if may_rest else 0.0
        schedule = replace(schedule, starts_small=is_short, resting_share=resting_share)
    n_draws = settings.n_draws or schedule.n_draws
    return replace(schedule, n_burnin=n_burnin, n_draws=n_draws, thin=settings.thin or thin)
