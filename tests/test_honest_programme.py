"""Unequal variances, a linear part and monotonicity, against the full programmes."""

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import X, tied_sample
from test_honest import arms

import causal_notebooks as cn
from causal_notebooks.datasets import NSW_COVARIATES, NSW_NORM
from causal_notebooks.honest import textbook

ESTIMANDS = ["att", "ate", "atc"]


def case(seed):
    data = tied_sample(seed, n=24, levels=seed % 2 * 4, shift=seed % 4 // 2)
    data["v"] = np.random.default_rng(seed).uniform(0.5, 3, 24)
    metric = cn.WeightedNorm({"a": 1, "b": 0.5, "c": 2}, [1, 2, np.inf][seed // 2 % 3])
    return (
        data,
        data["d"].to_numpy(),
        {"metric": metric, "estimand": ESTIMANDS[seed % 3], "lipschitz": 0.5},
    )


def achieved(result, variances):
    return 2 * result.max_bias + result.delta * np.sqrt(variances @ result.weights**2)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_unequal_variances_and_a_linear_part(seed, linear):
    data, d, options = case(seed)
    r = cn.honest_effect(data, "y", "d", X, sigma2="v", linear=linear, **options)
    table, v = 0.5 * plain.distances(data[X].to_numpy(), options["metric"]), data["v"].to_numpy()
    k, estimand = r.weights.to_numpy(), options["estimand"]
    if linear:  # The textbook stops short of the paper's appendix.
        z = np.c_[np.ones(24), data[X]]
        optimum, _ = plain.modulus(table, d, estimand, r.delta, v, z)
        bias = plain.largest_bias(table, d, k, estimand, z / v[:, None])
    else:
        optimum, _ = textbook.least_favourable(*arms(data, estimand), table, r.delta, v)
        bias = textbook.worst_case_bias(k, *arms(data, estimand), table)
    assert_allclose(achieved(r, v), optimum, rtol=1e-5)
    assert_allclose(r.max_bias, bias, rtol=1e-5 if linear else 1e-8)
    assert_allclose(r.weights.groupby(d).sum(), [-1, 1], rtol=1e-12)
    assert_allclose(r.delta, 2 * np.sqrt(v @ r.weights**2) / r.max_bias, rtol=1e-3)
    again = cn.honest_interval(
        data, "y", "d", X, weights=r.weights, sigma2=v, linear=linear, **options
    )
    assert_allclose(again.max_bias, bias, rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_monotone_covariates(seed):
    data, d, options = case(seed)
    r = cn.honest_effect(data, "y", "d", X, sigma2=1, monotone=["a", "c"], **options)
    table, k = (
        0.5 * plain.drops(data[X].to_numpy(), options["metric"], ["a", "c"]),
        r.weights.to_numpy(),
    )
    assert_allclose(
        achieved(r, np.ones(24)),
        plain.modulus(table, d, options["estimand"], r.delta, 1.0)[0],
        rtol=1e-5,
    )
    groups = arms(data, options["estimand"])
    high, low = (textbook.worst_case_bias(k, *groups, t) for t in (table, table.T))
    assert_allclose([high + r.offset, low - r.offset], r.max_bias, rtol=1e-7)
    assert_allclose(r.estimate, k @ data["y"] + r.offset)
    mirrored = cn.honest_effect(
        data.assign(a=-data["a"]),
        "y",
        "d",
        X,
        sigma2=1,
        monotone={"a": "decreasing", "c": 1},
        **options,
    )
    assert_allclose(mirrored.ci, r.ci, atol=1e-3)


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_a_large_constant_gives_regression_adjusted_matching(estimand):
    data = tied_sample(0, 40, 0)
    x, y, d = data[X].to_numpy(), data["y"].to_numpy(), data["d"].to_numpy()
    z, match = (
        np.c_[np.ones(40), x],
        np.where(d[:, None] != d, plain.distances(x, "euclidean"), np.inf).argmin(axis=1),
    )
    slopes = np.array([np.linalg.lstsq(z[d == arm], y[d == arm])[0] for arm in (0, 1)])
    effects = (2 * d - 1) * (y - y[match] - np.sum((z - z[match]) * slopes[1 - d], axis=1))
    r = cn.honest_effect(
        data, "y", "d", X, metric="euclidean", lipschitz=200, linear=True, estimand=estimand
    )
    assert_allclose(r.estimate, effects[plain.targets(d, estimand)].mean(), atol=1e-4)


def test_the_full_nsw_data_with_a_linear_part(nsw):
    r = cn.honest_effect(
        nsw, "re78", "treated", NSW_COVARIATES, metric=NSW_NORM, lipschitz=1, linear=True
    )
    assert_allclose(r.weights @ nsw[NSW_COVARIATES], 0, atol=1e-9)
    assert 2.2667 < r.worst_rmse < 2.4  # A little above the optimum without a linear part.


def test_a_solver_failure_is_an_error(monkeypatch):
    monkeypatch.setattr("causal_notebooks.honest.bias.SCS_ITERATIONS", 2)
    data, _, options = case(0)
    with pytest.raises(RuntimeError, match="SCS solver failed"):
        cn.honest_effect(data, "y", "d", X, sigma2="v", **options)


def test_dense_paths_name_their_limit():
    data = tied_sample(0, 13_000, 0)
    options = {"metric": "euclidean", "lipschitz": 1}
    with pytest.raises(cn.InputError, match="limit is 36,000,000"):
        cn.honest_effect(data, "y", "d", X, linear=True, **options)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"monotone": "a", "metric": "mahalanobis"}, "keeps covariates apart"),
        ({"monotone": "a", "linear": True}, "not both"),
        ({"linear": ["aa"]}, "Did you mean 'a'"),
        ({"sigma2": np.zeros(24)}, "must be positive"),
        ({"lipschitz": -1}, "lipschitz must be"),
    ],
)
def test_bad_options(options, message):
    data, _, usual = case(0)
    with pytest.raises(cn.InputError, match=message):
        cn.honest_effect(data, "y", "d", X, **usual | options)
