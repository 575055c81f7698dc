"""Choosing and checking the constant, the searches over it, and the audit at scale."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from plain import X, tied_sample
from test_honest import NORMS, arms, fit, on_nsw
from test_project import run

import causal_notebooks as cn
from causal_notebooks.datasets import NSW_COVARIATES
from causal_notebooks.honest import bias, textbook
from causal_notebooks.honest.criteria import loss
from causal_notebooks.honest.solvers import counts, optimal_matching


def refuted(result):
    return any(text.code == "refuted-constant" for text in result.warnings)


def test_the_smallest_constant_on_nsw(nsw):
    result = on_nsw(cn.honest_effect, nsw)
    assert round(result.smallest_lipschitz(), 4) == 0.7347 and not result.warnings
    dollars = on_nsw(cn.honest_effect, nsw.assign(re78=1000 * nsw["re78"]), metric="mahalanobis")
    assert round(dollars.smallest_lipschitz(), 1) == 7728.8 and refuted(dollars)
    assert "refuted by the data" in result.plot_sensitivity([0.5, 1]).get_legend_handles_labels()[1]


@pytest.mark.parametrize("function", [cn.honest_effect, partial(cn.honest_matching, matches=1)])
def test_the_quick_check_agrees_with_the_tight_bound(function):
    call = partial(fit, tied_sample(0, 800, 0), function, estimand="ate")
    bound = call().smallest_lipschitz()
    assert refuted(call(lipschitz=0.9 * bound)) and not refuted(call(lipschitz=1.001 * bound))


def test_a_true_constant_is_rarely_refuted():
    def design(rng):
        data = tied_sample(rng.integers(10**9), 200, 0)
        return data.assign(y=2 * data["a"] + rng.normal(size=200) * np.exp(data["b"] / 2)), 0

    bound = lambda t: float(fit(t, cn.honest_matching, matches=1).smallest_lipschitz() > 2)  # noqa: E731
    assert cn.simulate(bound, design, 100).tidy()["bias"].item() <= 0.08


def test_a_linear_part_a_weight_of_zero_and_an_arm_that_is_not_imputed():
    data = tied_sample(0, 100, 0).assign(y=lambda t: t["y"] + 9 * t["a"])
    assert refuted(fit(data)) and not refuted(fit(data, linear=True))
    steep = fit(data.assign(y=data["y"] * data["d"]))
    assert not refuted(steep) and "treated arm's outcomes are steeper" in steep.notes[0]
    blind = fit(tied_sample(0, 300), metric=cn.WeightedNorm(dict.fromkeys(X, 0)))
    assert (
        blind.smallest_lipschitz() == np.inf and "weight in the norm is zero" in blind.warnings[0]
    )


def test_the_suggestion_is_the_quadratics_steepest_slope():
    data = tied_sample(0, 300, 0).assign(kind=np.tile(["p", "q", "r"], 100))
    a, b, c = (data[name] for name in X)
    data["y"] = (
        a**2 + 2 * a * b - c + data["kind"].map({"p": 0, "q": 1, "r": 4}) + 50 * data["d"] * c
    )
    slopes = np.abs([2 * a + 2 * b, 2 * a, 0 * c + 1, 0 * c + 4])
    suggest = partial(cn.suggest_norm, outcome="y", treatment="d", covariates=[*X, "kind"])
    assert_allclose(list(suggest(data).weights.values()), slopes.max(axis=1))
    assert_allclose(
        list(suggest(data, slopes="typical").weights.values()), np.mean(slopes**2, axis=1) ** 0.5
    )
    assert_allclose(suggest(data, estimand="ate").weights["c"], 49)
    assert_allclose(suggest(data[::-1].assign(a=5 - 100 * a)).weights["a"], slopes[0].max() / 100)
    assert "one more unit of c moves y by at most 1\n" in str(suggest(data))


def test_a_result_states_the_suggestions_assumption(nsw):
    norm = cn.suggest_norm(nsw, "re78", "treated", NSW_COVARIATES)
    result = pickle.loads(pickle.dumps(on_nsw(cn.honest_effect, nsw, metric=norm)))
    assert_allclose(result.ci, (-7.8, 12.4), atol=0.4)
    assert "rule of thumb" in result.assumptions[-1] and "rule of thumb" in result.notes[0]
    assert "rule of thumb" not in "".join(cn.HonestResult.assumptions)
    assert (
        "another outcome or estimand"
        in on_nsw(cn.honest_effect, nsw, metric=norm, estimand="atc").warnings[-1]
    )


def sign_change(n=400):
    """The raw difference is positive, and the effect is negative."""
    data = tied_sample(1, n, 0, shift=0.7)
    return data.assign(y=data["y"] - 2.2 * data["d"])


@pytest.mark.parametrize("function", [cn.honest_effect, cn.honest_matching])
@pytest.mark.parametrize("criterion", ["rmse", "length"])
def test_the_breakdown_point_is_the_first_from_any_start(function, criterion):
    results = [
        fit(sign_change(200), function, lipschitz=c, criterion=criterion) for c in (1e-3, 30)
    ]
    point = results[0].breakdown()
    assert_allclose(results[1].breakdown(), point, rtol=1e-5)
    table = results[0].sensitivity([*np.geomspace(point / 100, 0.9999 * point, 40), 1.0001 * point])
    assert (table["ci_low"] <= 0).tolist() == [False] * 40 + [True]


@pytest.mark.parametrize("seed", range(8))
def test_the_best_number_of_matches_by_trying_all(seed):
    data, rng = (
        tied_sample(seed, 110, [0, 4][seed % 2], shift=seed % 3 / 2),
        np.random.default_rng(seed),
    )
    options = {
        "estimand": ["att", "ate", "atc"][seed % 3],
        "sigma2": 1,
        "monotone": "a" if seed > 5 else None,
    }
    call = partial(fit, data, cn.honest_matching, **options)
    each = [call(matches=m) for m in range(1, 67 if seed % 3 == 0 else 45)]
    for criterion in ("rmse", "length", "one_sided"):
        c = 10 ** rng.uniform(-2.3, -0.3)
        values = [loss(criterion, c * r.max_bias, np.linalg.norm(r.weights), 0.05) for r in each]
        assert_allclose(values[call(lipschitz=c, criterion=criterion).matches - 1], min(values))


def test_without_the_bounds_the_search_says_how_far_it_looked(monkeypatch):
    expected = fit(tied_sample(0, 200, 0), cn.honest_matching, lipschitz=0.5)
    monkeypatch.setattr(counts, "TABLE_PAIRS", 0)
    result = fit(tied_sample(0, 200, 0), cn.honest_matching, lipschitz=0.5)
    assert result.matches == expected.matches and "numbers of matches were tried" in result.notes[0]


@pytest.mark.parametrize("seed", range(5))
def test_every_cap_that_the_frontier_meets_is_met(seed):
    data = tied_sample(seed, 150, 0, shift=0.6).assign(d=lambda t: t["d"] * (t.index % 3 > 0))
    least = min(fit(data, lipschitz=c).lindeberg for c in np.geomspace(0.003, 1, 15))
    for lipschitz in (1e-3, 1):
        assert (
            fit(data, lipschitz=lipschitz, max_lindeberg=1.002 * least).lindeberg <= 1.002 * least
        )


@pytest.mark.parametrize("rounded", [lambda k: k.astype("float32"), lambda k: k.round(7)])
@pytest.mark.parametrize("linear", [False, True])
def test_rounded_weights_are_audited(rounded, linear):
    data = tied_sample(0, 40, 0)
    weights = cn.matching_effect(data, "y", "d", X, bias_adjust=True).weights
    audit = partial(fit, data, cn.honest_interval, linear=linear)
    assert_allclose(audit(weights=rounded(weights)).ci, audit(weights=weights).ci, rtol=1e-4)


@pytest.mark.parametrize("function", [cn.honest_effect, cn.honest_matching])
@pytest.mark.parametrize("criterion", ["rmse", "length", "one_sided"])
def test_extreme_constants_give_the_two_limits(function, criterion):
    data = tied_sample(3, levels=0)
    call = partial(fit, data, function, criterion=criterion)
    assert_allclose(call(lipschitz=1e-300).estimate, data.groupby("d")["y"].mean().diff()[1])
    assert_allclose(call(lipschitz=1e200).max_bias / 1e200, call(lipschitz=1e5).max_bias / 1e5)
    with pytest.raises(cn.InputError, match="so large"):
        call(lipschitz=1e308)


@pytest.mark.parametrize("seed", range(15))
def test_the_population_error_is_never_the_smaller(seed):
    for function in (cn.honest_effect, cn.honest_matching):
        result = fit(tied_sample(seed, 16, 0), function)
        assert result.population_se >= result.se


@pytest.mark.parametrize("estimand", ["att", "ate", "atc"])
def test_one_variance_an_arm_equals_the_full_programme(estimand):
    data = tied_sample(0, 22, 0)
    sigma2 = np.where(data["d"], 4.0, 0.5)
    result = fit(data, estimand=estimand, sigma2=sigma2, lipschitz=0.3)
    table = 0.3 * plain.distances(data[X].to_numpy(), NORMS[0])
    _, weights = textbook.least_favourable(*arms(data, estimand), table, result.delta, sigma2)
    assert_allclose(result.weights, weights, atol=2e-4)
    assert not result._problem.general


@pytest.mark.parametrize("metric", NORMS)
@pytest.mark.parametrize("levels", [0, 9])
def test_the_audit_at_scale_errs_on_the_safe_side_by_its_gap(monkeypatch, metric, levels):
    data = tied_sample(0, 900, levels, shift=0.5)
    weights = np.linalg.pinv(np.c_[data["d"], np.ones(900), data[X]])[0]
    audit = partial(fit, data, cn.honest_interval, weights=weights, metric=metric, lipschitz=9)
    exact = audit().max_bias
    monkeypatch.setattr(bias, "EXACT_PAIRS", 1000)
    result = audit()
    gap = float(result.notes[0].split()[-1].rstrip("%.")) / 100
    assert exact <= result.max_bias <= exact / (1 - 1.05 * gap) and gap < 0.01


@pytest.mark.parametrize("lipschitz", [0.03, 0.003])
def test_the_multiscale_solver_is_valid_and_near_the_optimum(monkeypatch, lipschitz):
    data = tied_sample(0, 700, 0, shift=0.5)
    exact = fit(data, lipschitz=lipschitz)
    monkeypatch.setattr(optimal_matching, "MULTISCALE_PAIRS", 0)
    quick = fit(data, lipschitz=lipschitz)
    assert "duality gap" in quick.notes[0]
    assert_allclose(quick.worst_rmse, exact.worst_rmse, rtol=2e-3)
    assert (
        quick.max_bias
        >= fit(data, cn.honest_interval, lipschitz=lipschitz, weights=quick.weights).max_bias
    )


@pytest.mark.parametrize("seed", range(12))
def test_one_covariate_equals_the_general_solver(seed):
    rng = np.random.default_rng(seed)
    d = np.arange(200) < rng.integers(20, 180)
    x = (rng.normal(size=200) + seed % 3 * d).round(rng.integers(1, 6))
    data = pd.DataFrame({"y": rng.normal(size=200), "d": d, "x": x, "zero": 0.0})
    options = {
        "metric": "euclidean",
        "lipschitz": 10 ** rng.uniform(-3, -0.5),
        "estimand": ["att", "ate"][seed % 2],
    }
    line, plane = (
        cn.honest_effect(data, "y", "d", names, **options) for names in ("x", ["x", "zero"])
    )
    assert line.worst_rmse <= plane.worst_rmse * (1 + 1e-9) and "gap" not in line.summary()
    if "duality gap" not in plane.summary():
        assert_allclose(line.weights, plane.weights, atol=1e-7)


def test_plain_python_gives_the_compiled_digits(nsw):
    script = (
        "import causal_notebooks as cn, causal_notebooks.honest.solvers.forest as f\n"
        "from causal_notebooks.datasets import *\n"
        "r = cn.honest_effect(cn.load_dataset('nsw')[::3], 're78', 'treated', NSW_COVARIATES,"
        " metric=NSW_NORM, lipschitz=3)\n"
        "print(len(f.pivot.signatures), r.estimate, r.population_se)"
    )
    fit(tied_sample(0), lipschitz=1e-3)  # Compiles, in this process.
    result = on_nsw(cn.honest_effect, nsw[::3], lipschitz=3)
    assert run("python", "-c", script).split() == [
        "0",
        str(result.estimate),
        str(result.population_se),
    ]
