"""Sensitivity to a hidden confounder: published values, invariances and refusals."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import outside_file
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

import causal_notebooks as cn
from causal_notebooks.core.inference.confounding import robustness_value


def test_sensemakr_on_darfur():
    data = pd.read_csv(outside_file("darfur.csv"))
    covariates = "age farmer_dar herder_dar pastvoted hhsize_darfur female village"
    result = cn.average_effect(
        data, "peacefactor", "directlyharmed", covariates.split(), method="least_squares"
    )
    table = result.confounding(like="female", times=[1, 3])
    found = [result.estimate, result.robustness_value(), *table.iloc[0, :2], *table["estimate"]]
    assert np.round(found, 7).tolist() == [
        0.0973158,
        0.1387764,
        0.1246409,
        0.0091643,
        0.0752203,
        0.0303960,
    ]
    # sensemakr's interval has the classical error, with 783 degrees of freedom. Ours is robust.
    scale = result._exposure.scale
    margin = stats.t.ppf(0.975, 782) * scale / 782**0.5
    assert round(robustness_value(result.estimate - margin, scale), 6) == 0.076258


def study(n=500, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "idle"])
    data["d"] = rng.logistic(size=n) < 0.7 * data["a"] + 0.3 * data["b"] - 0.3
    data["y"] = data["a"] / 2 + data["b"] + data["d"] + rng.normal(size=n)
    return data.assign(w=rng.integers(1, 4, n), g=np.arange(n) // 5)


X = ["a", "b", "idle"]
CALLS = {
    "default": cn.average_effect,
    "least squares": lambda *c, **o: cn.average_effect(*c, method="least_squares", **o),
    "weighting": lambda *c, **o: cn.average_effect(*c, method="ipw", **o),
    "matching": cn.matching_effect,
    "adjusted matching": lambda *c, **o: cn.matching_effect(*c, bias_adjust=True, **o),
    "honest": lambda *c, **o: cn.honest_effect(
        *c, metric="mahalanobis", lipschitz=0.1 * c[0]["y"].std(), **o
    ),
    "conditional": lambda *c, **o: cn.conditional_effect(*c, learner="linear", **o),
    "kernel": lambda *c, **o: cn.conditional_effect(*c, draws=20, **o),
}
every_call = pytest.mark.parametrize("call", CALLS)


@cache
def reference(call):
    return CALLS[call](study(), "y", "d", X)


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_doublemls_bound_on_the_same_fitted_models(estimand):
    """DoubleML's formulas, from its documentation. `make bench` also runs the library itself."""
    data, models = (
        study(20_000),
        {"learner": LinearRegression(), "propensity": LogisticRegression()},
    )
    result = cn.average_effect(data, "y", "d", X, estimand=estimand, **models)
    p, d = result.propensity, data["d"]
    means = data["y"].mean() + data["y"].std() * result._plan.predictions
    tilt, own = (1, 1) if estimand == "ate" else (p / d.mean(), d / d.mean())
    representer = tilt * (d / p - (1 - d) / (1 - p))
    nu2 = np.mean(2 * own * tilt / (p * (1 - p)) - representer**2)
    sigma2 = np.mean((data["y"] - np.where(d, means[:, 1], means[:, 0])) ** 2)
    theirs = np.sqrt(sigma2 * nu2 * 0.1 * 0.05 / 0.95)
    assert_allclose(result.confounding(0.1, 0.05)["max_bias"], theirs, rtol=0.01)


def test_least_squares_bias_is_exact_for_a_confounder_that_is_then_measured():
    data, options = study(), {"method": "least_squares", "survey_weights": "w"}
    long, short = (cn.average_effect(data, "y", "d", names, **options) for names in (X, X[1:]))
    table = short.confounding(*long._exposure.partial_strengths("a"))
    assert_allclose(table["estimate"], long.estimate)
    copies = cn.average_effect(
        data.loc[data.index.repeat(data["w"])], "y", "d", X, method="least_squares"
    )
    assert_allclose(long.robustness_value(), copies.robustness_value())


@every_call
def test_the_robustness_values_are_where_the_finding_ends(call):
    result = reference(call)
    own = getattr(result, "max_bias", 0)
    point, interval = result.robustness_value(), result.robustness_value(interval=True)
    table = result.confounding([0, point, interval], [0, point, interval])
    assert 0 < interval < point < 1 and isinstance(point, float)
    assert_allclose(
        table.loc[0, ["max_bias", "estimate", "ci_low", "ci_high"]],
        [own, result.estimate, *result.ci],
    )
    assert_allclose(
        [table.loc[1, "max_bias"], table.loc[2, "ci_low"]], [result.estimate, 0], atol=1e-9
    )
    assert ". To move the estimate" in " ".join(result.summary().split())
    assert f"explain {100 * point:.2g}% of" in " ".join(result.summary().split())
    assert pickle.loads(pickle.dumps(result)).robustness_value() == point


@every_call
def test_a_benchmark_tells_a_confounder_from_an_idle_covariate(call):
    result = reference(call)
    strong, idle = (result.confounding(like=name, times=1).iloc[0] for name in ("a", "idle"))
    assert 0.1 < strong["r2_outcome"] < 0.35 and 0.04 < strong["r2_treatment"] < 0.45
    assert idle["r2_outcome"] < 0.02 and abs(idle["estimate"] - result.estimate) < 0.02
    assert "2x a" in [text.get_text() for text in result.plot_confounding("a", [1, 2]).texts]


@pytest.mark.parametrize("call", [name for name in CALLS if name != "kernel"])
def test_order_units_and_sign_change_nothing(call):
    data = study().assign(y=lambda t: 5 + 10 * t["y"], a=lambda t: 3 * t["a"] - 7)
    changed = CALLS[call](data.sample(frac=1, random_state=0), "y", "d", X[::-1])
    first, second = (r.confounding(like="a", times=1) for r in (reference(call), changed))
    assert_allclose(second, first * [1, 1, 10, 10, 10, 10], rtol=1e-4)


def test_a_weak_benchmark_is_not_shrunk_to_nothing():
    linear, flexible = (
        reference(call).confounding(like="idle", times=1)["r2_treatment"].item()
        for call in ("least squares", "weighting")
    )
    assert flexible >= linear > 0


def test_clusters_widen_the_interval_and_leave_the_bias():
    data = study().assign(
        d=lambda t: t["g"] % 2, y=lambda t: t["y"] + 2 * np.sin(t["g"] ** 2) + 2 * (t["g"] % 2)
    )
    plain, clustered = (CALLS["least squares"](data, "y", "d", X, cluster=g) for g in (None, "g"))
    assert_allclose(clustered.robustness_value(), plain.robustness_value())
    value = clustered.robustness_value(interval=True)
    assert value < plain.robustness_value(interval=True)
    assert_allclose(clustered.confounding(value, value)["ci_low"], 0, atol=1e-9)


def test_outcomes_known_only_for_matched_units_are_enough():
    data = study()
    design = cn.match(data, "d", X)
    later = design.effect(data["y"].where(design.weights != 0))
    assert_allclose(later.robustness_value(), reference("matching").robustness_value(), rtol=0.1)


def test_a_randomized_study_gets_no_sentence_and_no_plot():
    data = study().assign(d=np.arange(500) % 2, pair=np.arange(500) // 2)
    for result in (
        cn.average_effect(data, "y", "d"),
        cn.average_effect(data, "y", "d", X, method="aipw", propensity=0.5),
        cn.conditional_effect(data, "y", "d", X, learner="linear", strata="pair"),
        cn.paired_effect(data, "y", "d", pair="pair"),
    ):
        assert "hidden" not in result.summary() and not result._confounding_figures()


@pytest.mark.parametrize("treated", [True, False])
def test_the_e_values(treated):
    data = study().assign(y=lambda t: t["y"] > 1)
    row = cn.average_effect(data, "y", "d", X, method="aipw", treated=treated).ratio().iloc[0]
    ratios = row[["estimate", "ci_low"]] if treated else 1 / row[["estimate", "ci_high"]]
    values = row[["e_value", "e_value_ci"]].to_numpy()
    assert_allclose(values**2 / (2 * values - 1), ratios)  # The bounding factor of that strength.
    idle = cn.average_effect(data.assign(d=np.arange(500) % 2), "y", "d").ratio().iloc[0]
    assert idle["ci_low"] < 1 < idle["ci_high"] and idle["e_value_ci"] == 1


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "Give both"),
        ({"r2_outcome": 0.1}, "Give both"),
        ({"r2_outcome": 10, "r2_treatment": 0.1}, "r2_outcome must be a share"),
        ({"r2_outcome": np.nan, "r2_treatment": 0.1}, "r2_outcome must be a share"),
        ({"r2_outcome": 0.1, "r2_treatment": 1}, "r2_treatment must be a share"),
        ({"r2_outcome": [0.1, 0.2], "r2_treatment": [0.1] * 3}, "equally long"),
        ({"r2_outcome": 0.1, "like": "a"}, "not both"),
        ({"like": "idel"}, "'idel'.*Did you mean 'idle'"),
        ({"like": "a", "times": -1}, "times must be"),
        ({"like": "b", "times": 3}, "3 times as strong as 'b' is impossible.*outcome"),
        ({"like": "a", "times": 30}, "impossible.*treatment"),
    ],
)
def test_bad_questions_are_refused(options, message):
    with pytest.raises(cn.InputError, match=message):
        reference("least squares").confounding(**options)
