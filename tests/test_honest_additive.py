"""The additive class, against dense programmes and known values, and the audit of any weights."""

import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from plain import warns

import causal_notebooks as cn
from causal_notebooks.datasets import NSW_COVARIATES, NSW_NORM
from causal_notebooks.honest import textbook
from causal_notebooks.honest.criteria import loss
from causal_notebooks.honest.solvers import backfitting

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")
SLOPES = {"a": 1.0, "b": 0.4, "town": 1.5}
ESTIMANDS = ["att", "ate", "atc"]
SMOKING = cn.load_dataset("nhefs").columns.drop(["wt82_71", "qsmk", "death"])


def sample(seed, n=30):
    """A continuous covariate, one with ties, and labels. The outcome is within `SLOPES`."""
    rng = np.random.default_rng(seed)
    d = np.arange(n) < 0.4 * n
    a, b = rng.normal(size=n) + d / 2, rng.integers(5, size=n)
    town = rng.permutation(np.resize(list("pqr"), n))
    y = np.abs(a) / 2 + b / 5 + (town == "q") + d + rng.normal(size=n)
    return pd.DataFrame({"y": y, "d": d, "a": a, "b": b, "town": town})


def fit(data, function=cn.honest_effect, **options):
    bound = {"metric": cn.WeightedNorm(SLOPES), "lipschitz": 1, "additive": True}
    return function(data, "y", "d", list(SLOPES), **bound | options)


def suggested(*columns, **options):
    norm = cn.suggest_norm(*columns, additive=True, **options)
    return cn.honest_effect(*columns, metric=norm, lipschitz=1, additive=True, **options)


def limits(data):
    """For each covariate, the most that its curve can differ between each two units."""
    a, b, town = (data[name].to_numpy() for name in SLOPES)
    gaps = np.abs(a[:, None] - a), np.abs(b[:, None] - b), town[:, None] != town
    return [slope * gap for slope, gap in zip(SLOPES.values(), gaps)]


def dense_bias(data, weights, estimand):
    """Each covariate's worst case, from the linear programme with a limit on every pair."""
    d = data["d"].to_numpy()
    target, k = plain.targets(d, estimand), np.asarray(weights)
    return [textbook.worst_case_bias(k, d, target, table) for table in limits(data)]


def dense_modulus(data, estimand, delta, variances):
    """The paper's modulus, which is the least of twice the bias plus delta times the deviation."""
    d, n = data["d"].to_numpy(), len(data)
    target = plain.targets(d, estimand)
    curves = [[cp.Variable((n, 1)) for _ in SLOPES] for _ in range(2)]
    steep = [f - f.T <= table for arm in curves for f, table in zip(arm, limits(data))]
    steep += [f[0] == 0 for arm in curves for f in arm[1:]]  # One level for each arm is enough.
    f0, f1 = (sum(arm)[:, 0] for arm in curves)
    seen = (cp.multiply(d, f1) + cp.multiply(~d, f0)) / np.sqrt(variances)
    effect = target / target.sum() @ (f1 - f0)
    return cp.Problem(cp.Maximize(2 * effect), [*steep, cp.norm(seen) <= delta / 2]).solve(
        "CLARABEL"
    )


@pytest.mark.parametrize("seed, estimand", list(enumerate(ESTIMANDS)))
def test_the_bound_is_the_dense_programmes_for_weights_of_any_sign(seed, estimand):
    data = sample(seed)
    raw = pd.Series(np.random.default_rng(seed).normal(0.7, 1, len(data)))
    weights = raw / raw.groupby(data["d"]).transform("sum") * (2 * data["d"] - 1)
    result = fit(data, cn.honest_interval, weights=weights, estimand=estimand, lipschitz=2)
    parts = result.bias_by_covariate()
    assert_allclose(parts, 2 * np.array(dense_bias(data, weights, estimand)), rtol=1e-7)
    assert parts.index.tolist() == list(SLOPES) and np.isclose(parts.sum(), result.max_bias)


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("seed, criterion", list(enumerate(["rmse", "length", "one_sided"])))
def test_the_optimum_is_the_dense_programmes(seed, criterion, estimand):
    data = sample(seed, 20)
    variances = 1 + seed * np.random.default_rng(seed).random(len(data))
    result = fit(data, estimand=estimand, criterion=criterion, sigma2=variances)
    sd = np.sqrt(result.weights**2 @ variances)
    modulus = dense_modulus(data, estimand, result.delta, variances)
    assert_allclose(2 * result.max_bias + result.delta * sd, modulus, rtol=1e-5)
    for lipschitz in (0.7, 1.4):  # Other points on the frontier do no better.
        other = fit(
            data, estimand=estimand, criterion=criterion, sigma2=variances, lipschitz=lipschitz
        )
        rival = other.max_bias / lipschitz, np.sqrt(other.weights**2 @ variances)
        best = loss(criterion, result.max_bias, sd, 0.05)
        assert best <= loss(criterion, *rival, 0.05) * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_one_curve_is_the_quadratic_programmes(seed):
    rng = np.random.default_rng(seed)
    curvature = np.r_[1, rng.integers(3, size=38) * rng.random(38), 1]
    pull, steps = rng.normal(size=40), 10.0 ** (seed - 4) * rng.random(39)
    found, f = backfitting.bounded_curve(curvature, pull, steps), cp.Variable(40)
    objective = cp.Minimize(curvature @ f**2 / 2 - pull @ f)
    best = cp.Problem(objective, [cp.abs(cp.diff(f)) <= steps]).solve("CLARABEL")
    assert_allclose(curvature @ found**2 / 2 - pull @ found, best, rtol=1e-6, atol=1e-7)
    assert (np.abs(np.diff(found)) <= steps + 1e-12).all()


def test_the_whole_optimum_equals_the_textbook():
    data = sample(4, 80)
    x, d, scales = data[["a", "b"]].to_numpy(), data["d"].to_numpy(), np.array([1, 0.4])
    norm = cn.WeightedNorm({"a": 1, "b": 0.4})
    result = cn.honest_effect(
        data, "y", "d", ["a", "b"], metric=norm, lipschitz=1, additive=True, sigma2=2
    )
    assert_allclose(result.weights, textbook.additive_weights(x, d, scales, 2), atol=2e-5)
    parts = textbook.additive_bias(result.weights.to_numpy(), x, scales)
    assert_allclose(result.bias_by_covariate(), parts)


def test_the_values_on_nsw(nsw):
    columns = nsw, "re78", "treated", NSW_COVARIATES
    bound = {"metric": NSW_NORM, "lipschitz": 1, "additive": True, "sigma2": 93.7975}
    best = cn.honest_effect(*columns, **bound)
    assert 1.05200 <= best.worst_rmse < 1.05201 * 1.001  # From cvxpy, with every value a knot.
    assert_allclose([best.estimate, best.max_bias], [1.01987, 0.20875], atol=0.003)
    assert_allclose(cn.honest_matching(*columns, **bound, matches=1).max_bias, 0.816604, atol=1e-6)
    regressors = np.c_[nsw["treated"], np.ones(len(nsw)), nsw[NSW_COVARIATES]]
    audit = cn.honest_interval(*columns, **bound, weights=np.linalg.pinv(regressors)[0])
    assert_allclose(audit.max_bias, 6.218746, atol=1e-6)
    assert_allclose(audit.bias_by_covariate()[["re75", "re74"]], [2.7240, 2.1833], atol=1e-4)


def test_the_bias_is_exact_however_rough_the_solver(monkeypatch):
    data = sample(0, 40)
    best = fit(data, estimand="ate")
    monkeypatch.setattr(backfitting, "MOST_KNOTS", 4)
    monkeypatch.setattr(backfitting, "MOST_SWEEPS", 8)
    rough = fit(data, estimand="ate")
    assert rough.worst_rmse > 1.01 * best.worst_rmse
    assert_allclose(rough.max_bias, sum(dense_bias(data, rough.weights, "ate")), rtol=1e-7)


def test_shared_knots_lose_little(monkeypatch):
    data = sample(1, 6000)
    shared = fit(data)
    monkeypatch.setattr(backfitting, "MOST_KNOTS", 6000)
    assert shared.worst_rmse < 1.005 * fit(data).worst_rmse


def test_the_interval_covers_under_the_worst_additive_outcome():
    data, rng = sample(2, 150), np.random.default_rng(0)
    k = fit(data, sigma2=0.25).weights.to_numpy()
    worst = 0
    for name in ("a", "b"):  # Each curve climbs wherever the weights to its right are positive.
        values, place = np.unique(data[name], return_inverse=True)
        rising = np.sign(-np.cumsum(np.bincount(place, k))[:-1])
        worst += SLOPES[name] * np.r_[0, np.cumsum(rising * np.diff(values))][place]
    tables = (data.assign(y=worst + rng.normal(0, 0.5, 150)) for _ in range(200))
    results = [fit(table, cn.honest_interval, weights=k) for table in tables]
    assert_allclose(k @ worst, results[0].bias_by_covariate()[["a", "b"]].sum())
    assert np.mean([r.ci[0] <= 0 <= r.ci[1] for r in results]) >= 0.92
    assert np.mean([warns(r, "refuted-constant") for r in results]) <= 0.05


def test_order_and_units_change_nothing():
    data, names = sample(3, 300), list(SLOPES)
    result = suggested(data, "y", "d", names)
    changed = data[::-1].assign(y=1e6 * data["y"] + 5, a=data["a"] / 1e4 - 3)
    other = suggested(changed, "y", "d", names[::-1])
    assert_allclose(np.divide(other.ci, 1e6), result.ci, rtol=1e-3)


@pytest.mark.parametrize("function", [cn.honest_effect, cn.honest_matching])
def test_every_question_has_an_answer(function):
    data = sample(5, 200).assign(school=np.arange(200) % 40)
    result = pickle.loads(pickle.dumps(fit(data, function, cluster="school", estimand="ate")))
    assert result.additive and result.degrees_of_freedom < 40
    assert "additive" in result.summary().partition("\n\n")[0] + "".join(result.assumptions)
    table = result.sensitivity([1, result.breakdown()])
    assert_allclose(table["ci_low"], [result.ci[0], 0], atol=2e-3)
    assert 0 <= result.smallest_lipschitz() < 1 and result.efficiency().between(0.3, 1).all()
    assert len(result.plot_bias_by_covariate().get_yticks()) == 3
    assert result.plot_sensitivity().lines and result.plot_frontier().lines
    assert "Worst-case bias by covariate" in result.diagnostics()


def test_the_number_of_matches_is_the_best_of_those_tried():
    data = sample(6, 120)
    each = [fit(data, cn.honest_matching, matches=m).worst_rmse for m in range(1, 30)]
    assert fit(data, cn.honest_matching).matches == 1 + np.argmin(each)


def test_a_cap_on_the_lindeberg_weight_is_met():
    data = sample(7, 120)
    cap = 0.7 * fit(data, lipschitz=5).lindeberg
    assert 0.98 * cap < fit(data, lipschitz=5, max_lindeberg=cap).lindeberg <= cap


@pytest.mark.parametrize("lipschitz", [1e-12, 1e12])
def test_an_extreme_constant_gives_an_end_of_the_frontier(lipschitz):
    data = sample(8, 60)
    result, nearer = fit(data, lipschitz=lipschitz), fit(data, lipschitz=lipschitz**0.3)
    assert_allclose(result.max_bias / lipschitz, nearer.max_bias / nearer.lipschitz, rtol=1e-3)


def test_one_slope_that_is_too_small_is_refuted_among_generous_ones():
    data = sample(9, 3000)
    result = fit(data, metric=cn.WeightedNorm(SLOPES | {"b": 0.02}))
    assert warns(result, "refuted-constant") and 1 < result.smallest_lipschitz() < 10
    assert not fit(data).warnings


@pytest.mark.parametrize(
    "options, message",
    [
        ({"metric": "mahalanobis"}, "WeightedNorm of order 1"),
        ({"metric": cn.WeightedNorm(SLOPES, 2)}, "WeightedNorm of order 1"),
        ({"linear": True}, "linear="),
        ({"monotone": "a"}, "monotone="),
        ({"neighbors": 5}, "neighbors="),
        ({"variance": "local"}, "variance="),
        ({"additive": ["a"]}, "True or False"),
        ({"additive": False}, "additive=True"),
    ],
)
def test_what_cannot_be_combined_is_refused(options, message):
    with pytest.raises(cn.InputError, match=message):
        fit(sample(0), **options).bias_by_covariate()


def test_the_suggestion_finds_known_slopes():
    data = sample(10, 20_000)
    data["a"] = data["a"].mask(np.arange(20_000) % 10 == 0)
    norm = cn.suggest_norm(data, "y", "d", list(SLOPES), additive=True, missing="indicator")
    ratios = np.divide(list(norm.weights.values()), [0.5, 0.2, 1])
    assert (ratios > 0.95).all() and (ratios < 2).all() and "broken lines" in norm.assumption


def test_a_slope_that_the_data_cannot_see_is_not_taken_for_zero():
    data = sample(10, 300).assign(y=np.random.default_rng(0).normal(size=300))
    data["a"] += 100 * data["d"]
    assert suggested(data, "y", "d", list(SLOPES)).max_bias > 0.8 * 100 / 180**0.5


def test_labels_get_no_credit_for_chance_interactions_and_keep_real_ones():
    nhefs = cn.load_dataset("nhefs")
    assert (
        cn.suggest_norm(nhefs, "wt82_71", "qsmk", SMOKING, estimand="ate").weights["education"] < 6
    )
    data = sample(11, 2000)
    data["y"] += 2 * data["b"] * (data["town"] == "r")
    assert 7 < cn.suggest_norm(data, "y", "d", list(SLOPES)).weights["town"] < 9.5


def test_quitting_smoking_is_settled_only_under_the_additive_class():
    columns = cn.load_dataset("nhefs"), "wt82_71", "qsmk", SMOKING
    result = suggested(*columns, estimand="ate")
    usual = cn.average_effect(*columns, estimand="ate", method="ipw")
    assert abs(result.estimate - 3.53) < 0.2 and not result.warnings
    assert np.ptp(result.ci) < 1.5 * np.ptp(usual.ci)
    norm = cn.suggest_norm(*columns, estimand="ate")
    with pytest.warns(cn.InferenceWarning, match="uninformative.*additive=True"):
        cn.honest_effect(*columns, metric=norm, lipschitz=1, estimand="ate")


def test_an_interval_longer_than_the_outcomes_range_says_so():
    data = sample(12, 200).assign(y=lambda table: table["y"] > 1.5)
    assert "whole range of 1" in str(fit(data, additive=False, lipschitz=3).warnings)
    assert "bias_by_covariate" in str(fit(data, lipschitz=30).warnings)


def test_a_ratio_allows_for_each_arms_own_bias():
    data = sample(12, 600).assign(y=lambda table: table["y"] > 1.5)
    tight, loose = (
        fit(data, cn.honest_interval, weights=np.ones(600), lipschitz=c, estimand="ate").ratio()
        for c in (1e-9, 0.1)
    )
    usual = cn.average_effect(data, "y", "d").ratio()
    assert_allclose(tight["log_se"], usual["log_se"], rtol=0.1)
    assert (loose["ci_low"] < tight["ci_low"]).all() and (loose["ci_high"] > tight["ci_high"]).all()


def test_an_interaction_that_moves_the_estimate_draws_a_warning():
    data, rng = sample(13, 1500), np.random.default_rng(0)
    product = data["a"] * (data["b"] - 2)
    data["d"] = rng.logistic(size=1500) < product
    assert not warns(fit(data), "leftover-bias")
    assert warns(fit(data.assign(y=data["y"] + product)), "leftover-bias")


@pytest.mark.parametrize("additive", [False, True])
def test_every_form_of_the_same_weights_gives_one_audit(additive):
    data = sample(14, 150)
    matched = cn.matching_effect(data, "y", "d", list(SLOPES), matches=2)
    positive = 7 * matched.weights.abs()
    data["_weight"] = positive.mask(positive == 0)
    audit = partial(fit, data, cn.honest_interval, additive=additive)
    signed = audit(weights=matched.weights)
    ours = [matched.matched_data(sets)["match_weight"] for sets in (True, False)]
    for form in (matched, positive, positive.tolist(), "_weight", *ours):
        assert_allclose(audit(weights=form).ci, signed.ci)
    assert "taken to be unmatched" in str(audit(weights="_weight").notes)
    assert "look like those for estimand='att'" in str(
        audit(weights=positive, estimand="ate").notes
    )


@pytest.mark.parametrize(
    "method", ["least_squares", "regression", "ipw", "ipwra", "aipw", "entropy"]
)
def test_the_audit_of_a_result_keeps_its_estimate(method):
    data = sample(15, 200)
    usual = cn.average_effect(data, "y", "d", list(SLOPES), method=method, estimand="ate")
    audit = fit(data, cn.honest_interval, weights=usual, estimand="ate")
    assert_allclose(audit.estimate, usual.estimate)
    assert audit.worst_rmse > fit(data, estimand="ate").worst_rmse


def test_a_result_that_cannot_be_audited_is_refused():
    data = sample(16, 300).assign(school=np.arange(300) % 50, size=lambda table: 1 + table["b"])
    usual = partial(cn.average_effect, data, "y", "d", list(SLOPES))
    refusals = {
        "use the outcome": usual(),
        "estimand='ate'": usual(method="ipw", estimand="ate"),
        "result.weights": usual(method="ipw", estimand="ato"),
        "same cluster=": usual(method="ipw", cluster="school"),
        "survey weights": usual(method="ipw", survey_weights="size"),
        "control arm is zero": 1.0 * data["d"],
        "missing or infinite": np.r_[np.nan, -np.ones(299)],
    }
    for message, weights in refusals.items():
        with pytest.raises(cn.InputError, match=message):
            fit(data, cn.honest_interval, weights=weights)
