"""Marks that several test files share."""

import pytest


def with_extended(cases, extended):
    """Return `cases`, of which those in `extended` run only with ``-m extended``."""
    assert all(case in cases for case in extended)
    return [pytest.param(c, marks=pytest.mark.extended) if c in extended else c for c in cases]


def short_and_long(name, short, long):
    """Run a test with the argument `name` at `short` by default, and at `long` when extended."""
    return pytest.mark.parametrize(name, with_extended([short, long], [long]))
