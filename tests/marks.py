"""Marks that several test files share."""

import pytest


def with_extended(cases, extended):
    """Return `cases`, of which those in `extended` run only with ``-m extended``."""
    assert set(extended) <= set(cases)
    return [pytest.param(c, marks=pytest.mark.extended) if c in extended else c for c in cases]
