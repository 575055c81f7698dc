"""Groups, profiles, rankings and rules, and the user's own learner."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import (
    LassoCV,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from test_releases import stored
from test_vcate import X, fit, sample

import causal_notebooks as cn
from causal_notebooks.core.fitting.learners import seeded_copy
from causal_notebooks.vcate import gains
from causal_notebooks.vcate.splits import Trial


def fixed_fold(size=1, decimals=9):
    rng = np.random.default_rng(size)
    baseline, effect, noise = rng.normal(size=(3, 200))
    p, effect = rng.uniform(0.2, 0.8, 200), effect.round(decimals)
    d = rng.random(200) < p
    trial = Trial(baseline + d * effect + noise, d, p, np.arange(200) // size if size > 1 else None)
    return gains.Fold.of(trial, baseline, effect, np.arange(200))


def plain_regression(fold, terms):
    """The weighted regression's last coefficients, then the same with each cluster left out."""
    y, d, p, cluster = fold.trial
    cluster, root = np.arange(200) if cluster is None else cluster, (p * (1 - p)) ** -0.5
    design = (
        np.c_[np.ones(200), fold.baseline, fold.effect, terms * (d - p)[:, None]] * root[:, None]
    )
    keeps = [cluster != g for g in range(-1, cluster.max() + 1)]
    return np.array([np.linalg.lstsq(design[keep], (y * root)[keep])[0][3:] for keep in keeps])


def assert_is_the_jackknife(found, slopes):
    assert_allclose(found.estimate, slopes[0])
    assert_allclose(found.se, np.linalg.norm(slopes - slopes[0], axis=0), rtol=1e-6)


@pytest.mark.parametrize("size", [1, 4])
def test_calibration_and_groups_are_weighted_regressions(size):
    fold = fixed_fold(size)
    terms = np.c_[np.ones(200), fold.effect - fold.effect.mean()]
    assert_is_the_jackknife(gains.calibration(fold), plain_regression(fold, terms))
    slopes = plain_regression(fold, pd.get_dummies(pd.qcut(fold.effect, 5)).to_numpy())
    assert_is_the_jackknife(
        gains.group_effects(fold, 5)[0], np.c_[slopes, slopes[:, -1] - slopes[:, 0]]
    )


@pytest.mark.parametrize("decimals", [9, 0])
def test_the_ranking_and_the_rule_by_their_definitions(decimals):
    fold = fixed_fold(decimals=decimals)
    (y, d, p, _), effect = fold.trial, fold.effect
    scores = effect + d * (y - fold.baseline - effect) / p - ~d * (y - fold.baseline) / (1 - p)
    shared = pd.Series(scores).groupby(effect).transform("mean").to_numpy()[::-1]
    share = np.arange(1, 201) / 200
    curve = shared.cumsum() / (200 * share) - scores.mean()
    expected = [curve.mean(), np.mean(share * curve), curve[19], curve[99]]
    assert_allclose(gains.ranking(fold, np.array([0.1, 0.5])).estimate, expected)
    value = np.mean((scores - 0.3) * (effect > 0.3)) - max(np.mean(scores - 0.3), 0)
    assert_allclose(gains.rule_gains(fold, 0.3)[1].estimate.min(), value)


def test_the_profile_is_a_difference_of_means():
    fold, x = fixed_fold(), np.random.default_rng(0).normal(size=(2, 200))
    means, found = gains.profile(fold, x.T, 4)
    ends = [x[:, fold.rows[:50]].mean(axis=1), x[:, fold.rows[150:]].mean(axis=1)]
    assert_allclose([*means, found.estimate], [*ends, ends[1] - ends[0]])


def answers(result, unit=1):
    tables = result.group_effects(), result.ranking(), result.targeting(0.2 * unit).to_frame()
    return (
        np.concatenate(
            [table.drop("share_treated", errors="ignore").to_numpy().ravel() for table in tables]
        )
        / unit
    )


@pytest.mark.parametrize("design", [{}, {"cluster": "g"}, {"strata": "site"}])
def test_order_units_and_pickling_change_nothing(design):
    data = sample().assign(g=np.arange(400) // 4, site=np.arange(400) % 5)
    changed = data.sample(frac=1, random_state=0).assign(
        y=lambda t: 7 + 30 * t["y"], x3=lambda t: -9 * t["x3"], g=lambda t: -t["g"]
    )
    second = pickle.loads(pickle.dumps(fit(changed, X[::-1], **design)))
    assert_allclose(answers(fit(data, **design)), answers(second, 30), rtol=1e-4)


def test_real_variation_is_found_described_and_targeted():
    data = sample(n=4000, vcate=1)
    result, new = fit(data), sample(1, vcate=1)
    gain, rule = result.targeting(0.5, return_rule=True)
    truth = np.maximum(data["effect"] - 0.5, 0).mean()
    assert (
        gain["ci_low"] < truth < gain["ci_high"] and gain["estimate"] < gain["upper_bound_ci_high"]
    )
    assert np.mean(pickle.loads(pickle.dumps(rule))(new) == (new["effect"] > 0.5)) > 0.9
    assert (
        result.calibration().loc["slope", "ci_low"]
        < 1
        < result.calibration().loc["slope", "ci_high"]
    )
    assert result.profile(["x3", "effect"])["ci_low"].min() > 0 and not result.warnings
    assert (
        result.summary().startswith("The effect on y varies")
        and "Highest fifth" in result.summary()
    )
    assert result.plot_groups().get_ylabel() and result.plot_ranking().get_ylabel()


def test_less_is_better_is_the_negated_outcome():
    data = sample()
    first, second = fit(data), fit(data.assign(y=-data["y"]))
    mirrored = partial(second.targeting, 0.2, less_is_better=True)
    assert_allclose(first.targeting(0.2)["share_treated"], mirrored()["share_treated"], atol=0.1)
    rules = first.targeting(0.2, return_rule=True)[1], mirrored(return_rule=True)[1]
    assert rules[0](data).equals(rules[1](data))
    assert second.ranking(less_is_better=True).loc["AUTOC", "ci_low"] > 0


def test_ties_stay_in_one_group():
    data = sample().assign(b=lambda t: t["x3"] > 0)
    with pytest.warns(cn.InferenceWarning, match="tie in their predicted effect"):
        table = fit(data, "b").group_effects()
    assert table.loc[1].equals(table.loc[2]) and np.isfinite(table).all(axis=None)


@pytest.mark.parametrize("method", ["calibration", "group_effects", "profile", "ranking"])
def test_a_learner_that_finds_nothing_says_so(method):
    result = fit(sample(), learner=DummyRegressor())
    with pytest.warns(cn.InferenceWarning, match="no ranking"):
        assert getattr(result, method)().notna().all(axis=None)
    assert "could have been" in result.summary() and "at most" not in result.summary()


@pytest.mark.parametrize(
    "method", ["calibration", "group_effects", "profile", "ranking", "targeting"]
)
def test_an_earlier_result_asks_for_a_new_fit(method):
    with pytest.raises(cn.InputError, match="needs a new fit"):
        getattr(stored("0.1.0", "variance"), method)()


def test_at_most_is_a_confidence_bound_and_the_folds_shown_are_folds():
    result = fit(sample(vcate=0.05))
    limit = float(result.summary().split("at most ")[1].split()[0])
    assert limit > result.targeting_bound_given_ate and "still possible" in " ".join(
        result.summary().split()
    )
    assert_allclose(limit, result.targeting()["upper_bound_ci_high"], rtol=1e-3)
    assert len(result.diagnostics()["Across the folds"].merge(result.folds)) == 3


@pytest.mark.parametrize("seed", range(15))
def test_the_estimate_lies_in_its_interval(seed):
    result = fit(sample(seed, n=200, vcate=0), learner=LassoCV(alphas=5, cv=2), splits=3)
    assert result.ci[0] <= result.estimate <= result.ci[1]


def by_name(step, columns):
    return make_pipeline(make_column_transformer((step, columns)), LinearRegression())


@pytest.mark.parametrize(
    "learner, outcome",
    [
        (by_name("passthrough", ["x3"]), "y"),
        (by_name(OneHotEncoder(), ["band"]), "y"),
        (Ridge(), "y"),
        (HistGradientBoostingRegressor(max_iter=10, monotonic_cst={"x3": 1}), "y"),
        (PoissonRegressor(alpha=0.01), "count"),
        (LogisticRegression(), "event"),
    ],
)
def test_learners_that_need_the_data_as_they_are(learner, outcome):
    data = sample(n=1200, vcate=2).assign(
        band=lambda t: pd.qcut(t["x3"], 3, ["low", "mid", "high"]),
        count=lambda t: t["y"].clip(0).round(),
        event=lambda t: t["y"] > 1,
    )
    result = cn.effect_variance(data, outcome, "d", ["x1", "x3", "band"], learner=learner, splits=1)
    assert result.p_value < 0.01 and result.pooled_p_value < 0.01


def test_a_failing_learner_names_its_fold_and_reason():
    with pytest.raises(cn.InputError, match="control arm, for fold 0 of split 0.*ValueError"):
        fit(sample(), learner=PoissonRegressor())
    with pytest.raises(cn.InputError, match="classifier, but the outcome takes 400"):
        fit(sample(), learner=LogisticRegression())


def test_inner_cross_validation_is_seeded_and_keeps_clusters_whole():
    learner = LassoCV(alphas=10, cv=KFold(3, shuffle=True))
    assert fit(sample(), learner=learner).folds.equals(fit(sample(), learner=learner).folds)
    assert learner.cv.random_state is None
    groups = np.arange(60) % 10
    search = seeded_copy(make_pipeline(GridSearchCV(Ridge(), {"alpha": [1]}, cv=3)), 0, groups)[0]
    for train, test in search.cv.split(np.zeros((60, 1))):
        assert not set(groups[train]) & set(groups[test])


@pytest.mark.parametrize("sign", [1, -1])
def test_an_effect_that_falls_with_the_one_covariate_is_variation_too(sign):
    data = sample().assign(y=lambda t: t["y"] + 9 * t["x1"] + sign * t["d"] * t["x1"])
    result = cn.linear_effect_variance(data, "y", "d", "x1")
    assert result.summary().startswith("The effect on y varies") and not result.warnings
