"""Smooth, dense surfaces: polynomials of linear indexes of the covariates. See `layout.INDEX`."""
