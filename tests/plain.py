"""Samples for the tests, and slow, dense statements of what the textbook modules leave out."""

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import linprog

X = ["a", "b", "c"]


def tied_sample(seed, n=60, levels=3, shift=0):
    """Covariates on a small grid, so most distances tie. `shift` moves the treated away."""
    rng = np.random.default_rng(seed)
    d = rng.permutation(np.arange(n) < 0.4 * n).astype(int)
    x = rng.integers(levels, size=(n, 3)) if levels else rng.normal(size=(n, 3))
    x = x + shift * d[:, None]
    return pd.DataFrame(x, columns=X).assign(d=d, y=x.sum(axis=1) + d + rng.normal(size=n))


def distances(x, metric):
    gaps = x[:, None].astype(float) - x
    if not isinstance(metric, str):
        return np.linalg.norm(gaps * list(metric.weights.values()), metric.order, axis=2)
    covariance = np.atleast_2d(np.cov(x.T))
    form = {"mahalanobis": covariance, "standardized": np.diag(np.diag(covariance))}
    inverse = np.linalg.inv(form.get(metric, np.eye(x.shape[1])))
    return np.sqrt(np.einsum("ijk,kl,ijl->ij", gaps, inverse, gaps))


def targets(d, estimand):
    return {"att": d == 1, "atc": d == 0, "ate": d >= 0}[estimand]


def drops(x, metric, rising=()):
    """How far a function in the class can fall from each unit to each other."""
    if not rising:
        return distances(x, metric)
    gaps = (x[:, None].astype(float) - x) * list(metric.weights.values())
    for name in rising:
        gaps[..., X.index(name)] = gaps[..., X.index(name)].clip(0)
    return np.linalg.norm(gaps, metric.order, axis=2)


def largest_bias(table, d, k, estimand, orthogonal=None):
    """The linear programme of Theorem 2.1, or of Lemma A.2 given `orthogonal` regressors."""
    n, w, total = len(d), targets(d, estimand) / targets(d, estimand).sum(), 0
    rows = (np.eye(n)[:, None] - np.eye(n)).reshape(-1, n)
    for arm in (0, 1):
        gain = k * (d == arm) - (2 * arm - 1) * w
        z = np.ones((n, 1)) if orthogonal is None else orthogonal
        fixed = (z * (d == arm)[:, None]).T
        # Scaled up, so that tiny weights are not lost in the solver's absolute tolerance.
        total -= (
            linprog(-1e4 * gain, rows, table.ravel(), fixed, np.zeros(len(fixed)), (-100, 100)).fun
            / 1e4
        )
    return total


def modulus(table, d, estimand, delta, sigma2, linear=None):
    """Equation 25 with every constraint: its value, and the optimal weights."""
    n, t = len(d), targets(d, estimand)
    f, g = cp.Variable((n, 2)), cp.Variable((n, 2))
    limits = [h[:, [a]] - h[:, [a]].T <= table for h in (f, g) for a in (0, 1)]
    gap = g - f
    if linear is not None:
        limits += [(linear.T * (d == a) / sigma2) @ gap[:, a] == 0 for a in (0, 1)]
        gap = gap + linear @ cp.Variable((linear.shape[1], 2))
    seen = cp.multiply(d, gap[:, 1]) + cp.multiply(1 - d, gap[:, 0])
    limits.append(cp.norm(seen / np.sqrt(sigma2)) <= delta)
    problem = cp.Problem(cp.Maximize(t @ (gap[:, 1] - gap[:, 0]) / t.sum()), limits)
    problem.solve(solver=cp.SCS, eps=1e-9, max_iters=10**6)
    weights = seen.value / sigma2
    return problem.value, weights / (d @ weights)


def codes(result):
    "The codes of a result's warnings, or of a table's."
    found = result.attrs["warnings"] if hasattr(result, "attrs") else result.warnings
    return [warning.code for warning in found]


def warns(result, code):
    return code in codes(result)
