"""The non-stationary Gaussian process of Alaa and van der Schaar (2018), "Limits of Estimating
Heterogeneous Treatment Effects", written from their description.

Each arm has a Matern kernel with its own length scale for each covariate, and so its own
smoothness. Each kernel also loads on the other arm, which lets the arms share structure. The
parameters maximise the marginal likelihood.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

ITERATIONS = 40


def _unpack(parameters):
    """Loadings [kernel, arm], noise variances [arm], and inverse length scales [kernel, column]."""
    positive = np.exp(parameters[4:])
    return parameters[:4].reshape(2, 2), positive[:2], positive[2:].reshape(2, -1)


def _matern(first, second):
    """Of order 5/2, and its derivative with respect to the squared distance."""
    distance = np.sqrt(5 * cdist(first, second, "sqeuclidean"))
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, -5 / 6 * (1 + distance) * decay


def _covariance(parameters, T, X):
    loadings, noise, rates = _unpack(parameters)
    kernels = [_matern(X * rate, X * rate) for rate in rates]
    parts = [np.outer(a[T], a[T]) * k for a, (k, _) in zip(loadings, kernels, strict=True)]
    return sum(parts) + np.diag(noise[T]), kernels


def loss(parameters, Y, T, X):
    """The negative log marginal likelihood, and its gradient."""
    loadings, noise, rates = _unpack(parameters)
    covariance, kernels = _covariance(parameters, T, X)
    factor = cho_factor(covariance, lower=True)
    solved, inverse = cho_solve(factor, Y), np.tril(lapack.dpotri(factor[0], lower=True)[0])
    by_cell = (inverse + np.tril(inverse, -1).T - np.outer(solved, solved)) / 2
    by_loading, by_rate = [], []
    for a, rate, (kernel, slope) in zip(loadings[:, T], rates, kernels, strict=True):
        by_loading.append(np.bincount(T, 2 * (by_cell * kernel) @ a))
        pulls, scaled = by_cell * slope * np.outer(a, a), X * rate
        by_rate.append(4 * (pulls.sum(axis=1) @ scaled**2 - np.sum(scaled * (pulls @ scaled), 0)))
    gradient = np.concatenate([*by_loading, noise * np.bincount(T, np.diag(by_cell)), *by_rate])
    return Y @ solved / 2 + np.log(np.diag(factor[0])).sum(), gradient


def effects(Y, T, X, rows):
    """The posterior mean effect at `rows`."""
    centre, sd = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    X, rows, unit = (X - centre) / sd, (rows - centre) / sd, Y.std()
    Y, T, width = (Y - Y.mean()) / unit, np.asarray(T, int), X.shape[1]
    start = np.concatenate([[1, 0.5, 0.5, 1], [-1.5, -1.5], np.full(2 * width, -np.log(width) / 2)])
    bounds = [(-30, 30)] * 4 + [(-9, 1)] * 2 + [(-8, 2)] * (2 * width)
    options = {"jac": True, "bounds": bounds, "options": {"maxiter": ITERATIONS}}
    parameters = minimize(loss, start, (Y, T, X), "L-BFGS-B", **options).x
    solved = cho_solve(cho_factor(_covariance(parameters, T, X)[0]), Y)
    loadings, _, rates = _unpack(parameters)
    return unit * sum(
        (a[1] - a[0]) * _matern(rows * rate, X * rate)[0] @ (a[T] * solved)
        for a, rate in zip(loadings, rates, strict=True)
    )
