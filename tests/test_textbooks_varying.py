"""The fast paths for a varying effect, against the lessons' plain code."""

import numpy as np
import pandas as pd
import pytest

import causal_notebooks as cn
from causal_notebooks.cate import textbook as curve
from causal_notebooks.cate.bands import SEGMENT_RATE
from causal_notebooks.cate.kernel.criterion import leave_one_out
from causal_notebooks.cate.kernel.smoothing import IndexFit, Smoother
from causal_notebooks.core.data.study import prepare_study
from causal_notebooks.core.fitting.crossfitting import FoldedStudy, canonical
from causal_notebooks.vcate import textbook as variance
from causal_notebooks.vcate.interval import FoldEstimate
from causal_notebooks.vcate.splits import Trial, calibrate

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")
X = ["a", "b", "c"]
LOCAL_AVERAGE = Smoother(quadratic=False)


def experiment(seed, sd, p=0.4, n=400):
    """A skewed first covariate, along which the effect has standard deviation `sd`."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.exponential(size=n), rng.normal(size=(n, 2))])
    d = (rng.random(n) < p).astype(int)
    y = 30 + 7 * (x[:, 1] + d * (1 + sd * x[:, 0]) + rng.normal(size=n))
    return pd.DataFrame(x, columns=X).assign(d=d, y=y)


def arrays(table):
    return table[X].to_numpy(), table["y"].to_numpy(), table["d"].to_numpy()


@pytest.mark.parametrize("seed", range(3))
def test_the_calibrating_regression_with_unequal_propensities(seed):
    p = np.random.default_rng([seed, 1]).uniform(0.2, 0.8, 400)
    x, y, d = arrays(experiment(seed, 0.5, p))
    baseline, effect = x[:, 1], x[:, 0] + x[:, 2]
    fast = calibrate(Trial(y, d == 1, p), baseline + p * effect, effect)
    slope, omega = variance.calibrate(y, d, p, baseline, effect)
    np.testing.assert_allclose([fast.slope, fast.p_value], [slope, variance.p_value(slope, omega)])
    np.testing.assert_allclose(fast.covariance, omega)


@pytest.mark.parametrize("slope", [0.05, 0.7, 1.9, 2.1, -3, 12])
@pytest.mark.parametrize("spread, correlation", [(0, 0), (0.05, 0.2), (0.15, -0.6)])
def test_the_interval_from_zero_outwards(slope, spread, correlation):
    omega = np.array([[1, correlation * spread], [correlation * spread, spread**2]])
    for alpha in (0.025, 0.1):
        fast = FoldEstimate(slope**2, omega).interval(alpha)
        # The lesson's plain grid gives a probability to about three decimals.
        np.testing.assert_allclose(
            np.sqrt(fast), np.sqrt(variance.interval(slope, omega, alpha)), atol=5e-3
        )


def test_the_lessons_error_distribution_is_that_of_its_equation():
    omega, v = np.array([[1, -0.2], [-0.2, 0.09]]), 2.5
    a, b = np.random.default_rng(0).multivariate_normal([0, 0], omega, 200_000).T
    for sign in (-1, 1):
        errors = a**2 + 2 * sign * np.sqrt(v) * a + v * b
        for share in (0.025, 0.5, 0.975):
            chance = variance.error_cdf(np.quantile(errors, share), v, omega, sign)
            assert chance == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / len(a)))


@pytest.mark.parametrize("sd, folds", [(0, 2), (0.8, 2), (0.8, 3)])
def test_the_whole_variance_given_its_folds(sd, folds):
    table = experiment(1, sd)
    options = {"propensity": 0.4, "learner": "linear", "folds": folds, "splits": 3}
    result = cn.effect_variance(table, "y", "d", X, **options)
    x, y, d = arrays(table.iloc[result._held_out.data.order])
    drawn = [split.fold for split in result._held_out.splits]
    splits = np.array([variance.fit_folds(x, y, d, 0.4, fold) for fold in drawn])
    estimate, low, high, p_value = variance.pool(splits)
    np.testing.assert_allclose([result.estimate, result.p_value], [estimate, p_value])
    np.testing.assert_allclose(result.ci, [low, high], rtol=1e-3)
    usual = [variance.two_step(y, d, 0.4, *variance.cross_fit(x, y, d, f))[0] for f in drawn]
    assert result.two_step.estimate == pytest.approx(np.median(usual))
    bound = variance.targeting_bound(estimate, result.ate)
    assert result.targeting_bound_given_ate == pytest.approx(bound)


def test_the_lessons_folds_halve_each_arm():
    d = experiment(0, 0, n=101)["d"].to_numpy()
    counts = pd.crosstab(d, variance.assign_folds(d, np.random.default_rng(0))).to_numpy()
    assert counts.shape == (2, 2) and np.abs(np.diff(counts)).max() <= 1


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("bandwidth", [0.1, 1, 10])
def test_the_kernel_criterion_its_gradient_and_its_fit(dimension, bandwidth):
    x, y, _ = arrays(experiment(2, 1, n=80))
    basis, step = np.random.default_rng(dimension).normal(size=(2, 3, dimension)) / bandwidth
    error, gradient = leave_one_out(x, y, basis, LOCAL_AVERAGE)
    assert error == pytest.approx(curve.leave_one_out(x, y, basis), rel=1e-9)
    up, down = (curve.leave_one_out(x, y, basis + h * step) for h in (1e-6, -1e-6))
    assert np.sum(gradient * step) == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-5)
    new = 1.5 * x[:20]
    plain = curve.local_average(curve.kernel_weights(new @ basis, x @ basis), y)
    np.testing.assert_allclose(IndexFit(x, y, basis, LOCAL_AVERAGE).predict(new), plain)


def test_the_default_scores_and_groups_given_their_folds_and_index():
    table = experiment(3, 1)
    result = cn.conditional_effect(table, "y", "d", X, propensity=0.4, learner="linear")
    study = prepare_study(table, "y", "d", X, propensity=0.4)
    split = FoldedStudy.of(study, canonical(study), seed=0)
    x, y, d = arrays(table.iloc[split.data.order])
    mu0, mu1, _ = curve.cross_fit(x, y, d, split.fold)
    scores = curve.robust_scores(y, d, mu0, mu1, 0.4)
    # The library rounds its standardized data, so a score is exact on the scale of the outcome.
    np.testing.assert_allclose(result.unit_effects.iloc[split.data.order], scores, atol=1e-7)
    np.testing.assert_allclose([result.ate, result.ate_se], curve.mean_and_se(scores))
    for groups in (2, 7):
        plain = curve.group_effects(scores, result._ranking("index 1"), groups)
        np.testing.assert_allclose(result.group_effects(groups)[["estimate", "se"]], plain)


def test_the_default_curve_given_its_scores_and_index():
    table = experiment(3, 1)
    result = cn.conditional_effect(table, "y", "d", X, propensity=0.4, learner="linear")
    scores, band = result.unit_effects.to_numpy()[result._data.order], result.band()
    segments = round(SEGMENT_RATE * len(table) ** 0.25)
    at = band["index_value"].to_numpy()
    plain = curve.effect_curve(scores, result._ranking("index 1"), at, segments)
    np.testing.assert_allclose(band[["estimate", "se"]].T, plain, rtol=1e-6)


def test_the_lessons_weighted_influence_is_the_change_from_leaving_a_unit_out():
    x, y, _ = arrays(experiment(6, 1, n=30))
    weights = np.random.default_rng(0).uniform(0.1, 3, 30)
    coefficients, influence = curve.regress(x, y, weights)
    for unit, rest in enumerate(~np.eye(30, dtype=bool)):
        weighted = x[rest].T * weights[rest]
        without = np.linalg.solve(weighted @ x[rest], weighted @ y[rest])
        np.testing.assert_allclose(coefficients - influence[:, unit], without)


def test_the_lessons_logistic_fit_is_scikit_learns():
    from sklearn.linear_model import LogisticRegression

    x, y, _ = arrays(experiment(4, 0))
    fit = LogisticRegression(C=np.inf, tol=1e-10).fit(x, y > 32)
    beta = curve.fit_logistic(np.column_stack([np.ones(len(x)), x]), (y > 32).astype(int))
    np.testing.assert_allclose(beta, np.r_[fit.intercept_, fit.coef_[0]], atol=1e-5)


def test_a_held_out_index_never_sees_its_own_fold():
    x, y, _ = arrays(experiment(5, 1))
    fold = np.arange(len(y)) % 5
    changed = y + 100 * x[:, 2] * (fold == 3)
    same = np.isclose(*(curve.held_out_index(x, values, fold) for values in (y, changed)))
    assert (same == (fold == 3)).all()
    same = np.isclose(*(curve.forward_index(x, values, fold) for values in (y, changed)))
    assert (same == (fold[fold > 0] <= 3)).all()
