"""The sparse solver and the audit, against published values and the textbook's programmes."""

from functools import partial

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import X, tied_sample
from scipy import stats
from scipy.spatial.distance import cdist

import causal_notebooks as cn
from causal_notebooks.datasets import NSW_COVARIATES, NSW_NORM
from causal_notebooks.honest import textbook
from causal_notebooks.honest.criteria import critical_value, loss
from causal_notebooks.honest.solvers import optimal_matching

NORMS = [cn.WeightedNorm({"a": 1, "b": 0.5, "c": 2}, q) for q in (1, 2, np.inf)]
METRICS = [*NORMS, "mahalanobis", "standardized"]


def on_nsw(function, nsw, **options):
    return function(
        nsw, "re78", "treated", NSW_COVARIATES, **{"metric": NSW_NORM, "lipschitz": 1, **options}
    )


def arms(data, estimand="att"):
    """Who is treated, and whose effect is wanted."""
    d = data["d"].to_numpy() == 1
    return d, plain.targets(d, estimand)


def fit(data, function=cn.honest_effect, **options):
    return function(data, "y", "d", X, **{"metric": NORMS[0], "lipschitz": 1, **options})


@pytest.mark.parametrize(
    "criterion, delta, estimate, bias, se, population_se, lindeberg",
    [
        ("rmse", 1.81604, 0.961163, 1.635068, 1.009792, 1.059291, 0.072592),
        ("length", 3.29525, 0.944330, 1.783568, 0.937004, 1.002791, 0.062281),
        ("one_sided", 2.48647, 0.989814, 1.697618, 0.964532, 1.024845, 0.067932),
    ],
)
def test_the_optimum_agrees_with_atehonest(
    nsw, criterion, delta, estimate, bias, se, population_se, lindeberg
):
    r = on_nsw(cn.honest_effect, nsw, criterion=criterion, variance="atehonest")
    assert_allclose(
        [r.delta, r.estimate, r.max_bias, r.se, r.lindeberg],
        [delta, estimate, bias, se, lindeberg],
        atol=1e-4,
    )
    # This one depends on which of several optimal match matrices is found.
    assert_allclose(r.population_se, population_se, atol=3e-3)


@pytest.mark.parametrize(
    "criterion, matches, exact, close, ci",
    [
        ("rmse", 1, (1.391618501, 1.483339290), (1.087943, 1.138609, 0.191595), (-1.88, 4.66)),
        ("length", 18, (1.260070326, 2.207101116), (0.889364, 0.937304, 0.061530), (-2.41, 4.93)),
    ],
)
def test_matching_agrees_with_atehonest(nsw, criterion, matches, exact, close, ci):
    r = on_nsw(cn.honest_matching, nsw, criterion=criterion, variance="atehonest")
    assert r.matches == matches and tuple(np.round(r.ci, 2)) == ci
    assert_allclose([r.estimate, r.max_bias], exact, rtol=1e-9)
    assert_allclose([r.se, r.population_se, r.lindeberg], close, atol=1e-4)


@pytest.mark.parametrize(
    "estimand, expected, digits",
    [
        ("att", (0.93839, 1.64705, 1.06100, 3.39225), 5),
        ("ate", (-8.6254, 9.7018, 3.8670, 16.0625), 4),
    ],
)
def test_nsw_with_the_default_variance(nsw, estimand, expected, digits):
    r = on_nsw(cn.honest_effect, nsw, estimand=estimand)
    assert_allclose(
        [r.estimate, r.max_bias, r.se, r.ci[1] - r.estimate], expected, atol=10.0**-digits
    )
    assert_allclose((r.worst_rmse**2 - r.max_bias**2) / (r.weights**2).sum(), 93.7975, atol=1e-4)
    audited = on_nsw(cn.honest_interval, nsw, estimand=estimand, weights=r.weights)
    assert_allclose(audited.max_bias, r.max_bias, rtol=1e-9)


def test_nsw_efficiency(nsw):
    shares = on_nsw(cn.honest_matching, nsw, matches=1, variance="atehonest").efficiency()
    assert_allclose(shares["one_sided"], 0.97776, atol=1e-4)
    assert 0.97 < shares["two_sided"] < 0.98
    assert shares[["rmse_vs_optimal", "length_vs_optimal"]].round(3).tolist() == [0.904, 0.860]


@pytest.mark.parametrize("seed", range(30))
def test_the_solver_equals_the_full_programmes(seed):
    rng = np.random.default_rng(seed)
    data = tied_sample(seed, n=22, levels=rng.choice([0, 2, 3]), shift=rng.choice([0, 0, 4]))
    estimand, metric, lipschitz = (
        ["att", "ate", "atc"][seed % 3],
        METRICS[seed % 5],
        10 ** rng.uniform(-1.3, 0.7),
    )
    criterion = str(rng.choice(["rmse", "length", "one_sided"]))
    r = fit(
        data, estimand=estimand, metric=metric, lipschitz=lipschitz, criterion=criterion, sigma2=2
    )
    table, (d, target) = (
        lipschitz * plain.distances(data[X].to_numpy(), metric),
        arms(data, estimand),
    )
    optimum, weights = textbook.least_favourable(d, target, table, r.delta, 2.0)
    assert_allclose(
        2 * r.max_bias + r.delta * np.sqrt(2 * r.weights @ r.weights), optimum, rtol=1e-6
    )
    assert_allclose(r.weights, weights, atol=2e-4)
    assert_allclose(
        r.max_bias, textbook.worst_case_bias(r.weights.to_numpy(), d, target, table), atol=1e-8
    )


@pytest.mark.parametrize("seed", range(9))
def test_the_bias_of_any_weights_equals_the_linear_programme(seed):
    data, estimand = tied_sample(seed, n=25, levels=seed % 2 * 3), ["att", "ate", "atc"][seed % 3]
    d, k = data["d"].to_numpy(), np.random.default_rng(seed).normal(1, 2, 25)
    k = k / np.where(d, k @ d, -k @ (1 - d))
    metric = METRICS[seed % 5]
    table = plain.distances(data[X].to_numpy(), metric)
    for r in (
        fit(data, cn.honest_interval, weights=k, estimand=estimand, metric=metric),
        fit(data, cn.honest_matching, matches=3, estimand=estimand, metric=metric),
    ):
        bias = textbook.worst_case_bias(r.weights.to_numpy(), *arms(data, estimand), table)
        assert_allclose(r.max_bias, bias)


@pytest.mark.parametrize("seed", range(8))
def test_the_whole_call_equals_the_textbook(seed):
    data = tied_sample(seed, n=70, levels=seed % 2 * 4, shift=seed % 4 // 2)
    lipschitz, scales = [0.1, 0.5, 2][seed % 3], np.array([*NORMS[0].weights.values()])
    x, y = data[X].to_numpy(float), data["y"].to_numpy()
    slow = textbook.honest_att(x, arms(data)[0], y, scales, lipschitz)
    r = fit(data, lipschitz=lipschitz)
    assert_allclose([r.estimate, r.max_bias, r.se, *r.ci], list(slow.values()), atol=1e-5)


@pytest.mark.parametrize("function", [cn.honest_effect, cn.honest_matching])
def test_each_criterion_wins_on_its_own_terms(function):
    fits = {
        c: fit(tied_sample(0, 200, 0), function, criterion=c, lipschitz=0.2, sigma2=1)
        for c in ("rmse", "length", "one_sided")
    }
    for criterion in fits:
        losses = {
            c: loss(criterion, r.max_bias, np.linalg.norm(r.weights), 0.05) for c, r in fits.items()
        }
        assert losses[criterion] == min(losses.values())


@pytest.mark.parametrize("estimand", ["att", "ate", "atc"])
def test_the_limits_are_one_match_and_the_difference_in_means(estimand):
    data = tied_sample(3, levels=0)
    matched = cn.matching_effect(data, "y", "d", X, metric=NORMS[0], estimand=estimand)
    assert_allclose(
        fit(data, lipschitz=1e4, estimand=estimand).weights, matched.weights, atol=1e-10
    )
    assert_allclose(
        fit(data, lipschitz=1e-7, estimand=estimand).estimate,
        data.groupby("d")["y"].mean().diff()[1],
    )


def test_sweeps_reach_the_exact_optimum(monkeypatch):
    data = tied_sample(0, 600, 0, shift=0.5)
    exact = fit(data, lipschitz=0.05)
    monkeypatch.setattr(optimal_matching, "PIVOT_BUDGET", 0)
    swept = fit(data, lipschitz=0.05)
    assert "duality gap" in swept.notes[0] and not exact.notes
    assert_allclose(swept.worst_rmse, exact.worst_rmse, rtol=1e-5)
    assert (
        swept.max_bias
        >= fit(data, cn.honest_interval, lipschitz=0.05, weights=swept.weights).max_bias - 1e-12
    )


@pytest.mark.parametrize("seed", range(4))
def test_order_and_units_change_nothing(seed):
    data = tied_sample(seed, 150, 5)
    first = fit(data, estimand="ate")
    shuffled = fit(data.sample(frac=1, random_state=seed), estimand="ate")
    assert_allclose(first.tidy()[["ci_low", "ci_high"]], shuffled.tidy()[["ci_low", "ci_high"]])
    norm = cn.WeightedNorm({"c": 2e-3, "a": 1, "b": 0.5})
    scaled = cn.honest_effect(
        data.assign(c=1e3 * data["c"], y=1e6 * data["y"]),
        "y",
        "d",
        X[::-1],
        metric=norm,
        lipschitz=1e6,
        estimand="ate",
    )
    assert_allclose(np.array(scaled.ci) / 1e6, first.ci, rtol=1e-7)


def test_sensitivity_equals_separate_fits():
    data = tied_sample(0, 100, 0)
    for function in (cn.honest_effect, cn.honest_matching):
        table = fit(data, function).sensitivity([0.1, 3, 0.5])
        for row in table.itertuples():
            assert_allclose(
                (row.ci_low, row.ci_high), fit(data, function, lipschitz=row.lipschitz).ci
            )


def test_breakdown():
    data = tied_sample(0, 200, 0)
    point = fit(data, lipschitz=0.1).breakdown()
    assert fit(data, lipschitz=0.99 * point).ci[0] > 0 > fit(data, lipschitz=1.01 * point).ci[0]
    assert_allclose(fit(data, lipschitz=50).breakdown(), point, rtol=1e-4)
    noise = data.assign(y=np.tile([1, -1], 100), d=np.tile([0, 0, 1, 1], 50))
    assert fit(noise).breakdown() == 0 and "however small" in str(fit(noise).breakdown())
    overlapping = tied_sample(0, 400, 2)
    assert fit(overlapping).breakdown() == np.inf


def test_the_lindeberg_weight_is_warned_of_and_can_be_capped(nsw):
    with pytest.warns(cn.InferenceWarning, match="Lindeberg weight is 0.19"):
        on_nsw(cn.honest_matching, nsw, matches=1)
    capped = on_nsw(cn.honest_effect, nsw, lipschitz=3, max_lindeberg=0.075)
    assert 0.0749 < capped.lindeberg <= 0.075 and not capped.warnings
    assert on_nsw(cn.honest_matching, nsw, max_lindeberg=0.075).lindeberg <= 0.075
    for function in (cn.honest_effect, cn.honest_matching):
        with pytest.raises(cn.InputError, match="max_lindeberg"):
            fit(tied_sample(0, 20), function, max_lindeberg=0.01)


@pytest.mark.parametrize("ratio", [0, 0.01, 1, 7, 30])
def test_the_critical_value_is_a_folded_normal_quantile(ratio):
    both = [critical_value(ratio, 1, 0.1), textbook.critical_value(ratio, 0.1)]
    assert_allclose(both, stats.foldnorm.ppf(0.9, ratio))


def test_an_outcome_with_no_noise_gives_the_bias_alone():
    data = tied_sample(0, levels=0).assign(y=lambda t: 2.0 * t["d"])
    r = fit(data)
    assert r.se < 1e-12
    assert_allclose(r.ci, (2 - r.max_bias, 2 + r.max_bias))
    assert_allclose([r.lower_bound, r.upper_bound], r.ci)


def test_weights_that_do_not_sum_right_have_unbounded_bias():
    data = tied_sample(0)
    with pytest.raises(cn.InputError, match="unbounded.*control arm's weights sum to -0.6"):
        fit(data, cn.honest_interval, weights=(2 * data["d"] - 1) / 60)


def test_coverage_at_the_least_favourable_function():
    data = tied_sample(0, 500, 0, shift=0.3)
    options = {"metric": "euclidean", "lipschitz": 0.3, "sigma2": 1}
    r, controls = fit(data, **options), data["d"] == 0
    heights = r.delta / (2 * np.linalg.norm(r.weights)) * r.weights[controls].to_numpy()
    worst = (0.3 * cdist(data[X], data.loc[controls, X]) - heights).min(axis=1)
    assert_allclose(r.weights @ worst, r.max_bias)
    sd = np.linalg.norm(r.weights)
    estimates = np.random.default_rng(0).normal(worst, size=(20_000, 500)) @ r.weights.to_numpy()
    assert 0.94 <= np.mean(np.abs(estimates) <= critical_value(r.max_bias, sd) * sd) <= 0.96
    assert np.mean(np.abs(estimates) <= 1.96 * sd) < 0.9
    study = cn.simulate(
        partial(fit, **options), lambda rng: (data.assign(y=rng.normal(worst)), 0), 1000
    )
    assert study.tidy()["coverage"].item() >= 0.93
