"""How long the chains run. It depends on the settings, the data and the seed, never on a clock."""

from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._sampler import Schedule

FEW_ROWS = 500  # they leave the posterior with more modes, and cost little
_MANY_ROWS = 8000  # from here on, burn-in is cheap beside the draws, since it uses few of them
_QUICK, _THOROUGH, _HARD_TREES = (240, 100, 1), (500, 100, 2), (500, 250, 2)


def schedules_for(settings: Settings, n_rows: int, mixes_slowly: bool = False) -> list[Schedule]:
    """The runs to try in turn, until the chains of one agree. All keep as many draws."""
    if not settings.soft:
        lengths = [_HARD_TREES]
    elif settings.n_chains == 1 or settings.n_burnin is not None or settings.thin is not None:
        lengths = [_THOROUGH]
    elif n_rows >= _MANY_ROWS:
        lengths = [(_THOROUGH[0], *_QUICK[1:])]
    else:
        lengths = [_QUICK, _THOROUGH]
    longer = 2 if n_rows < FEW_ROWS else 1
    return [
        Schedule(
            longer * n_burnin if settings.n_burnin is None else settings.n_burnin,
            settings.n_draws or n_draws,
            settings.thin or thin * (2 if mixes_slowly else longer if settings.soft else 1),
            uniform_share=0.25 if settings.soft else 0.5,
            starts_small=(n_burnin, n_draws, thin) == _QUICK or (settings.n_burnin or 500) < 200,
        )
        for n_burnin, n_draws, thin in lengths
    ]
