"""The shared cluster variance and group effects, against plain versions of each."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_releases import stored

import causal_notebooks as cn
from causal_notebooks.core.checks.weights import check_cluster_count
from causal_notebooks.core.inference import jackknife as jackknife_module
from causal_notebooks.core.inference import noise as noise_module
from causal_notebooks.core.inference.groups import (
    Scores,
    group_effects,
    group_means,
    quantile_groups,
    smaller_arms,
)
from causal_notebooks.core.inference.jackknife import Regression, jackknife
from causal_notebooks.vcate.splits import Trial, calibrate, regressors

N = 120
CLUSTERS = {
    "none": None,
    "pairs": np.arange(N) % 60,
    "uneven, with gaps": np.repeat(3 * np.arange(12), [1, 1, 2, 2, 4, 10, 10, 10, 15, 15, 20, 30]),
}
every_clustering = pytest.mark.parametrize("cluster", CLUSTERS.values(), ids=CLUSTERS)


def refitted(x, y, cluster, weights):
    """The weighted coefficients, and how far each moves when each cluster is left out."""
    cluster = np.arange(len(y)) if cluster is None else cluster
    x, y = x * weights[:, None] ** 0.5, y * weights**0.5
    whole = np.linalg.lstsq(x, y)[0]
    refits = [np.linalg.lstsq(x[cluster != g], y[cluster != g])[0] for g in np.unique(cluster)]
    return whole, whole - np.array(refits)


@every_clustering
@pytest.mark.parametrize("batch", [7, 8192])
def test_the_jackknife_is_what_refitting_gives(cluster, batch, monkeypatch):
    for module in (noise_module, jackknife_module):
        monkeypatch.setattr(module, "BATCH_ROWS", batch)
    rng = np.random.default_rng(0)
    x, y, (weights, noise) = rng.normal(size=(N, 3)), rng.normal(size=N), 0.5 + rng.random((2, N))
    contrasts = rng.normal(size=(2, 3))
    found = jackknife(Regression(x.__getitem__, y, cluster, weights), contrasts, noise)
    whole, changes = refitted(x, y, cluster, weights)
    assert_allclose(found.estimate, contrasts @ whole)
    assert_allclose(found.root @ found.root.T, contrasts @ changes.T @ changes @ contrasts.T, 1e-6)
    on_y = contrasts @ np.linalg.solve(x.T * weights @ x, x.T * weights)
    parts = pd.DataFrame((on_y * noise).T ** 2)
    parts = parts if cluster is None else parts.groupby(cluster).sum()
    assert_allclose(found.df, parts.sum() ** 2 / (parts**2).sum())


@every_clustering
def test_a_repeated_or_empty_regressor_changes_nothing(cluster):
    x, y = np.random.default_rng(0).normal(size=(2, N))
    lean, padded = np.c_[x, np.ones(N)], np.c_[x, np.ones((N, 2)), np.zeros(N)]
    first = jackknife(Regression(lean.__getitem__, y, cluster), np.eye(1, 2))
    second = jackknife(Regression(padded.__getitem__, y, cluster), np.eye(1, 4))
    assert_allclose(first.table(0.05), second.table(0.05))


@every_clustering
def test_the_calibration_slope_uses_the_jackknife(cluster):
    rng = np.random.default_rng(0)
    (outcome, effect, y), p = rng.normal(size=(3, N)), rng.uniform(0.2, 0.8, N)
    trial = Trial(y, rng.random(N) < p, p, cluster)
    x, weights = regressors(trial, outcome, effect)[1].T, 1 / (p * (1 - p))
    whole, changes = refitted(x, y, cluster, weights)
    parts = np.linalg.solve(x.T * weights @ x, x.T * weights)[3] ** 2
    parts = parts if cluster is None else np.bincount(cluster, parts)
    inflation = 1 + 2 * (parts @ parts) / parts.sum() ** 2
    found = calibrate(trial, outcome, effect)
    assert_allclose(found.slope, whole[3])
    assert_allclose(found.covariance[0, 0], inflation * changes[:, 3] @ changes[:, 3], 1e-6)


@pytest.mark.parametrize("size", [1, 4, 200])
def test_the_regressors_are_never_held_whole(size):
    n, width = 200_000, 60
    values = np.random.default_rng(0).normal(size=n)
    scores = Scores(values, np.ones(n), np.arange(n) // size if size > 1 else None)
    group = np.arange(n) % width
    tracemalloc.start()
    scores.by_group(group)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * width / 2


@pytest.mark.parametrize("count", [2, 5, 7])
@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_quantile_groups_follow_the_mid_ranks(count, decimals):
    values = np.random.default_rng(0).normal(size=105).round(decimals)
    group, holders = quantile_groups(values, count)
    assert_array_equal(group, count * (pd.Series(values).rank() - 0.5) // 105)
    assert_array_equal(holders, np.sort(group)[(2 * np.arange(count) + 1) * 105 // (2 * count)])


@pytest.mark.parametrize("scale", [1, 0.1, 1e9 / 7])
def test_weighted_quantile_groups_are_those_of_repeated_rows(scale):
    rng = np.random.default_rng(0)
    values, times = rng.normal(size=50), rng.integers(1, 5, 50)
    for count in range(2, 12):
        group, holders = quantile_groups(values, count, scale * times)
        repeated, their_holders = quantile_groups(values.repeat(times), count)
        assert_array_equal(group.repeat(times), repeated)
        assert_array_equal(holders, their_holders)


@every_clustering
def test_any_integers_and_survey_weights_give_weighted_means(cluster):
    rng = np.random.default_rng(0)
    y, weights, group = rng.normal(size=N), rng.exponential(size=N), rng.choice([40, -3, 7], N)
    found = group_effects(y, group, cluster, weights)
    whole, changes = refitted(pd.get_dummies(group).to_numpy(float), y, cluster, weights)
    assert_allclose(found.estimate, [*whole, whole[2] - whole[0]])
    changes = np.c_[changes, changes[:, 2] - changes[:, 0]]
    assert_allclose(found.se, np.linalg.norm(changes, axis=0), 1e-6)
    assert_allclose(found.table(0.1), group_effects(y, group, cluster, 1e6 * weights).table(0.1))
    assert_allclose(group_means(y, group), group_effects(y, group).estimate)


def test_a_group_without_weight_is_refused():
    with pytest.raises(cn.InputError, match="weight of zero in group 5"):
        group_effects(np.arange(4.0), np.array([2, 2, 5, 5]), weights=np.array([1, 1, 0, 0]))


def test_weighted_group_intervals_cover_in_clusters():
    rng, school, covered = np.random.default_rng(0), np.arange(600) // 15, []
    for _ in range(600):
        group, weights = rng.integers(2, size=600), rng.lognormal(sigma=0.7, size=600)
        values = group + rng.normal(size=(40, 2))[school, group] + rng.normal(size=600)
        table = Scores(values, np.ones(600), school, weights).by_group(group).table(0.05)
        covered.append((table["ci_low"] < [0, 1, 1]) & (table["ci_high"] > [0, 1, 1]))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=3 * (0.95 * 0.05 / 600) ** 0.5)


def test_a_group_inside_one_cluster_counts_as_one():
    school, treated = np.arange(N) // 10, np.arange(N) % 2
    group = np.minimum(school, 1)
    assert smaller_arms(group, treated, None)[0] == 5
    assert smaller_arms(group, treated, school)[0] == 1


def test_the_warning_counts_only_the_clusters_in_use():
    school = np.arange(400) // 10
    assert not check_cluster_count(school, school % 2 == 1, 30)
    warning = check_cluster_count(school, school % 2 == 1, 30, used=school < 11)
    assert "11 are in use (5 with treated units, 6 with controls)" in warning


@pytest.mark.parametrize(
    "release, name, ours",
    [
        ("0.1.0", "conditional", False),
        ("0.2.0", "conditional_paper", False),
        ("0.2.0", "conditional_default", True),
        ("0.2.0", "conditional_clusters", True),
    ],
)
def test_a_conditional_result_gives_its_average_and_cites_its_own_method(release, name, ours):
    result = stored(release, name)
    row = result.tidy().loc[0, ["estimate", "se", "ci_low", "ci_high"]]
    assert [result.estimate, result.se, *result.ci] == row.tolist()
    assert result.citation.startswith("Huang") != ours
    assert (result.citation == cn.ConditionalResult.citation) == ours
