"""The category of every warning about a fit's health."""


class FitWarning(UserWarning):
    """The fit finished, but part of its answer is in doubt. The message says which, and why."""
