"""Read the arguments of a fit as the fit does, without sampling."""

from dowhy_sbcf import _data
from dowhy_sbcf._data.rows import Columns, counted_rows


def prepare(Y, T, X=None, W=None, propensity=None, sample_weight=None, groups=None, **options):
    with counted_rows(Columns(Y, T, X, W, propensity, sample_weight, groups)) as (columns,):
        return _data.prepare(*columns, **options)
