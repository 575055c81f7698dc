import pickle
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.pipeline import make_pipeline

import causal_notebooks as cn
from causal_notebooks.vcate.interval import FoldEstimate, cdf
from causal_notebooks.vcate.questions import gain_bound
from causal_notebooks.vcate.splits import Trial, calibrate, regressors, two_step_terms

X = cn.designs.names(4)


def sample(seed=0, n=400, vcate=0.5):
    return cn.designs.heterogeneous(np.random.default_rng(seed), n, 4, vcate).data


def fit(data, covariates=X, **options):
    return cn.effect_variance(
        data, "y", "d", covariates, **{"learner": "linear", "splits": 2, **options}
    )


def adaptive_cdf(v, nu, kappa1, kappa2):
    """Conditions on the other normal than the package does."""

    def given(z):
        reach = np.sqrt(max(v - kappa2 * z + kappa1**2 / nu, 0) / nu)
        return special.ndtr(reach - kappa1 / nu) - special.ndtr(-reach - kappa1 / nu)

    if not kappa2:
        return given(0)
    steps = [(v - nu * z * z - 2 * kappa1 * z) / kappa2 for z in (-kappa1 / nu, -6, -2, 0, 2, 6)]
    cuts = sorted({z for z in steps if abs(z) < 9})
    value = integrate.quad(
        lambda z: given(z) * np.exp(-z * z / 2), -9, 9, points=cuts, epsabs=1e-9, limit=300
    )[0]
    return value / np.sqrt(2 * np.pi)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_the_distribution_agrees_with_adaptive_quadrature():
    sizes = [0, 1e-6, 0.01, 0.3, 1, 4, 50, 2000]
    for nu, kappa1, kappa2, z in product([1e-3, 1], sizes, sizes, [-3, -1, -0.2, 0, 0.5, 2, 5]):
        spread = np.sqrt(2 * nu**2 + 4 * kappa1**2 + kappa2**2)
        for v in (z * spread, z * 1e-4 * nu - kappa1**2 / nu + 1e-9 * nu):
            assert abs(cdf(v, nu, kappa1, kappa2) - adaptive_cdf(v, nu, kappa1, kappa2)) < 1e-6


@pytest.mark.parametrize("seed", range(25))
def test_the_interval_equals_a_grid_search_of_equation_11(seed):
    rng = np.random.default_rng(seed)
    nu, second, rho = 0.01, rng.choice([0, 1e-3, 0.03, 0.15]), rng.uniform(-0.9, 0.9)
    estimate, cross = nu * rng.choice([1e-4, 0.5, 3.9, 9, 200]), rho * np.sqrt(nu * second)
    low, high = FoldEstimate(estimate, np.array([[nu, cross], [cross, second]])).interval(0.05)
    grid, accepted = np.linspace(0, 2 * np.sqrt(high), 801) ** 2, False
    for zeta in (-1, 1):
        shape = (
            nu,
            zeta * np.sqrt(grid * nu) + grid * cross / (2 * np.sqrt(nu)),
            grid * np.sqrt(second * (1 - rho**2)),
        )
        floor, chance = np.minimum(0.025, cdf(0, *shape)), cdf(estimate - grid, *shape)
        accepted |= (floor <= chance) & (chance <= floor + 0.95)
    assert_allclose(
        np.sqrt(grid[accepted][[0, -1]]), np.sqrt([low, high]), atol=np.sqrt(high) / 390
    )
    assert low <= estimate <= high


def test_lemma_4_with_unequal_propensities():
    rng = np.random.default_rng(0)
    p, outcome, effect = rng.uniform(0.1, 0.9, 300), rng.normal(size=300), rng.normal(size=300)
    d = rng.random(300) < p
    trial = Trial(outcome**2 + d * np.exp(effect) + rng.normal(size=300), d, p)
    score, design = regressors(trial, outcome, effect)
    root = (p * (1 - p)) ** -0.5
    theta = np.linalg.lstsq((design * root).T, trial.y * root)[0]
    tau = theta[2] + theta[3] * score
    baseline = theta @ design - d * tau
    assert_allclose(
        two_step_terms(trial, baseline, tau).mean(), calibrate(trial, outcome, effect).estimate
    )


@pytest.mark.parametrize("clustered", [False, True])
def test_the_linear_test_is_the_jackknifed_interaction_test(clustered):
    data = sample(vcate=0.05).assign(g=np.arange(400) // (4 if clustered else 1))
    design, y, g = (
        np.c_[np.ones(400), data["x3"], data["d"], data["d"] * data["x3"]],
        data["y"],
        data["g"],
    )
    slope, *others = (
        np.linalg.lstsq(design[g != k], y[g != k])[0][3] for k in range(-1, g.max() + 1)
    )
    shares = np.bincount(g, np.linalg.pinv(design)[3] ** 2)
    variance = np.sum((others - slope) ** 2) * (1 + 2 * shares @ shares / shares.sum() ** 2)
    p = 2 * stats.norm.sf(abs(slope) / variance**0.5)
    linear = partial(
        cn.linear_effect_variance, data, "y", "d", "x3", cluster="g" if clustered else None
    )
    assert_allclose(
        [linear().p_value, linear().estimate], [p, slope**2 * data["x3"].var(ddof=0)], rtol=1e-6
    )
    assert linear(alpha=1.01 * p).ci[0] > 0 == linear(alpha=0.99 * p).ci[0]


@pytest.mark.parametrize("size", [1, 5])
def test_the_jackknife_equals_leaving_each_cluster_out(size):
    rng, cluster = np.random.default_rng(0), np.arange(60) // size
    y, outcome, effect = rng.normal(size=(3, 60))
    p = rng.uniform(0.2, 0.8, 60)
    trial = Trial(y, rng.random(60) < p, p, cluster if size > 1 else None)
    root = (p * (1 - p)) ** -0.5
    design = (regressors(trial, outcome, effect)[1] * root).T
    slopes = [
        np.linalg.lstsq(design[cluster != g], (y * root)[cluster != g])[0][3]
        for g in range(-1, 60 // size)
    ]
    shares = np.bincount(cluster, (np.linalg.pinv(design)[3] * root) ** 2)
    expected = np.sum((np.array(slopes) - slopes[0]) ** 2) * (
        1 + 2 * shares @ shares / shares.sum() ** 2
    )
    assert_allclose(calibrate(trial, outcome, effect).covariance[0, 0], expected, rtol=1e-6)


def test_a_binary_covariate_split_in_half():
    data = sample().assign(half=np.arange(400) % 2)
    data["y"] += 2 * data["d"] * data["half"]
    low, high = cn.linear_effect_variance(data, "y", "d", "half").ci
    assert 0 < low < 1 < high < np.inf


def test_few_observations_give_no_upper_end():
    data = sample(n=12).assign(d=[0, 1] * 6, x1=[9, 0.1, 0, 0.2] + [0] * 8)
    with pytest.warns(cn.InferenceWarning, match="no upper end"):
        result = cn.linear_effect_variance(data, "y", "d", "x1")
    assert result.ci[1] == np.inf and np.isfinite(result.plot().get_ylim()).all()


def test_degenerate_folds_are_counted_and_explained():
    with pytest.warns(cn.InferenceWarning, match="4 of 4 folds.*not that nothing is there"):
        result = fit(sample(), learner=DummyRegressor())
    assert (result.estimate, result.ci, result.p_value) == (0, (0, 0), 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_p_value_agrees_with_the_interval(seed):
    result = fit(sample(seed, vcate=0.1), splits=1)
    assert (result.p_value < 0.05) == (result.ci[0] > 0)


@pytest.mark.parametrize("learner", ["lasso", "linear", "forest", "boosting"])
def test_order_and_units_change_nothing(learner):
    data = sample(n=300, vcate=2)
    changed = data.sample(frac=1, random_state=0).assign(
        x1=lambda t: 5 - 1e6 * t["x1"], y=lambda t: 100 + 30 * t["y"]
    )
    first, second = (
        fit(data, learner=learner, splits=1),
        fit(changed, X[::-1], learner=learner, splits=1),
    )
    assert first.ci[0] > 0
    assert_allclose(
        [second.sd, *second.sd_ci, second.ate],
        30 * np.array([first.sd, *first.sd_ci, first.ate]),
        rtol=1e-6,
    )
    assert_allclose(second.relative_sd, first.relative_sd, rtol=1e-6)


def test_a_learner_is_cloned_and_seeded_and_n_jobs_changes_nothing():
    learner = make_pipeline(ExtraTreesRegressor(5, min_samples_leaf=5))
    serial, parallel = (fit(sample(), learner=learner, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(serial.folds, parallel.folds, check_exact=True)
    assert learner[0].random_state is None and not hasattr(learner[0], "estimators_")
    assert fit(sample(), learner=learner, seed=1).estimate != serial.estimate


def test_a_learner_gets_the_users_own_columns_and_outcome():
    data, seen = sample().assign(x1=lambda t: -1000 * t["x1"]), []

    class Spy(RegressorMixin, BaseEstimator):
        def fit(self, x, y):
            seen.append(x.assign(y=y))
            return self

        def predict(self, x):
            return x["x3"]

    result = fit(data, X[::-1], learner=Spy(), splits=1)
    rows = pd.concat(seen).sort_values("y", ignore_index=True)
    assert rows.equals(data[[*X[::-1], "y"]].sort_values("y", ignore_index=True))
    rule = pickle.loads(pickle.dumps(result)).targeting(return_rule=True)[1]  # A local class.
    assert not rule.predict(data)["effect"].any()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"propensity": 1}, "between 0 and 1"),
        ({"propensity": "d"}, "strictly between 0 and 1"),
        ({"cluster": "village"}, "Too few clusters: 1 holds every treated"),
        ({"learner": "lassoo"}, "Did you mean 'lasso'"),
        ({"learner": DummyRegressor}, "scikit-learn regressor"),
        ({"folds": 1}, "at least 2"),
    ],
)
def test_bad_options(options, message):
    data = sample().assign(village=lambda t: np.where(t["d"], -1, t.index % 9))
    with pytest.raises(cn.InputError, match=message):
        fit(data, **options)


def test_the_propensity_is_stated_and_checked():
    assert "Simple randomization was assumed" in fit(sample()).summary()
    assert "treated share is" in fit(sample(), propensity=0.9).warnings[0]


def test_the_papers_worked_numbers():
    # A balanced table with the paper's moments, in units of the controls' standard deviation.
    d, x, noise = np.tile(np.indices((2, 2, 2)).reshape(3, -1), 50)
    y = np.sqrt(305.53) * (2 * noise - 1 + d * (-0.42 + 0.40 * (2 * x - 1)))
    found = cn.linear_effect_variance(pd.DataFrame({"y": y, "d": d, "x": x}), "y", "d", "x")
    assert found.estimate == pytest.approx(48.89, abs=0.011)
    assert round(found.targeting_bound_given_ate / np.sqrt(305.53), 2) == 0.08
    assert round(gain_bound(0.40**2, -0.42), 2) == 0.08
    result = fit(sample())
    assert_allclose(
        [result.targeting_bound, *result.targeting_bound_ci],
        np.array([result.sd, *result.sd_ci]) / 2,
    )


def test_the_power_curve_predicts_the_rejection_rate():
    def design(rng):
        x, d = rng.normal(size=600), rng.integers(2, size=600)
        return pd.DataFrame({"x": x, "d": d, "y": 0.15 * d * x + rng.normal(size=600)}), 0

    study = cn.simulate(
        lambda t: float(cn.linear_effect_variance(t, "y", "d", "x").p_value < 0.05), design, 300
    )
    row = study.tidy().iloc[0]
    assert abs(row["bias"] - cn.homogeneity_power(600, 0.15**2, folds=1)) < 3 * row["bias_mcse"]


def test_false_findings_are_rare_with_clusters_unequal_propensities_and_a_large_effect():
    def design(rng):
        g = np.arange(800) // 4
        x = rng.normal(size=(200, 4))[g] + rng.normal(size=(800, 4)) / 3
        p = np.where(x[::4, 0] > 0, 0.75, 0.25)
        d = (rng.random(200) < p)[g]
        y = x[:, 0] ** 2 + x[:, 1] + 20 * d + rng.normal(size=200)[g] + rng.normal(size=800) / 3
        return pd.DataFrame(x, columns=X).assign(y=y, d=d, p=p[g], g=g), 0

    row = (
        cn.simulate(partial(fit, propensity="p", cluster="g", splits=1), design, 200).tidy().iloc[0]
    )
    assert row["coverage"] >= 0.95 - 2 * np.sqrt(0.05 * 0.95 / 200)
