"""Clusters, strata, survey weights, gaps, rare events and repeated rows, in every method."""

from functools import partial

import numpy as np
import pandas as pd
import plain
import pytest
from monte_carlo import assert_interval_covers
from numpy.testing import assert_allclose
from plain import warns
from scipy import stats
from test_tables import METHODS, X, assert_same, every_method, run, table

import causal_notebooks as cn
from causal_notebooks.core.data.study_design import Design
from causal_notebooks.core.fitting.crossfitting import assign_folds
from causal_notebooks.matching import textbook
from causal_notebooks.paired import textbook as paired_textbook
from causal_notebooks.paired.estimator import degrees_of_freedom

AB = ["a", "b"]
BOUND = {"metric": cn.WeightedNorm({"a": 1, "b": 1}), "lipschitz": 0.3}
CLUSTERED = {
    "matching": cn.matching_effect,
    "without replacement": partial(cn.matching_effect, replace=False, unmatched="drop"),
    "honest": partial(cn.honest_effect, **BOUND),
    "honest matching": partial(cn.honest_matching, **BOUND, matches=2),
}


def schools(rng, count=50, size=8):
    """Schools choose the treatment, and their pupils share a shock."""
    g = np.repeat(np.arange(count), size)
    a, b = rng.normal(size=count)[g], rng.normal(size=len(g))
    d = (rng.logistic(size=count) < 0.5 * a[::size] - 0.5)[g]
    y = 0.3 * (a + b) + d + rng.normal(size=count)[g] + rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "d": d, "a": a, "b": b, "school": g}), 1.0


@pytest.mark.parametrize("method", ["matching", "without replacement", "honest"])
def test_clustered_intervals_cover(method):
    fit = partial(CLUSTERED[method], outcome="y", treatment="d", covariates=AB)
    assert_interval_covers(partial(fit, cluster="school"), schools)


@pytest.mark.parametrize("method", CLUSTERED)
def test_clustered_errors_ignore_order_labels_and_units(method):
    data = schools(np.random.default_rng(0))[0]
    changed = data.sample(frac=1, random_state=0).assign(
        school=lambda t: "s" + (99 - t["school"]).astype(str), y=lambda t: t["y"] + 1e4
    )
    first, second = (CLUSTERED[method](t, "y", "d", AB, cluster="school") for t in (data, changed))
    assert_same(first, second)
    assert "50 by school" in first.summary() and first.population_se >= first.se


def test_the_clustered_error_against_refitting_without_each_cluster():
    data = schools(np.random.default_rng(0), 30)[0].assign(y=lambda t: t["y"] + 5 * (t["b"] > 0))
    data["b"] = data["b"] > 0  # One binary covariate, so that the best regression is a line.
    result, total = cn.matching_effect(data, "y", "d", "b", estimand="ate", cluster="school"), 0
    for school, own in data.groupby("school"):
        means = data[data["school"] != school].groupby(["d", "b"])["y"].mean()
        residuals = own["y"] - means[list(zip(own["d"], own["b"]))].to_numpy()
        total += (result.weights[own.index] @ residuals) ** 2
    assert_allclose(result.se, total**0.5, rtol=1e-6)
    half = stats.t.isf(0.025, result.degrees_of_freedom) * result.se
    assert_allclose(result.ci, result.estimate + np.array([-half, half]))


def test_sensitivity_breakdown_and_audits_use_the_clusters():
    data = schools(np.random.default_rng(1), 100)[0]
    result = cn.honest_effect(data, "y", "d", AB, **BOUND, cluster="school")
    assert_allclose(result.sensitivity([0.3]).loc[0, ["ci_low", "ci_high"]], result.ci)
    assert_allclose(result.sensitivity([result.breakdown()])["ci_low"], 0, atol=1e-4)
    audit = cn.honest_interval(
        data, "y", "d", AB, **BOUND, weights=result.weights, cluster="school"
    )
    assert_allclose(audit.ci, result.ci, rtol=1e-6)


@pytest.mark.parametrize("method", CLUSTERED)
def test_few_clusters_draw_a_warning_and_many_do_not(method):
    for count in (10, 150):
        data = schools(np.random.default_rng(0), count, 4)[0].assign(d=lambda t: t["school"] % 2)
        result = CLUSTERED[method](data, "y", "d", AB, cluster="school")
        assert warns(result, "few-clusters") == (count == 10)


def villages(rng, pairs=60, size=6):
    """One village of each pair is treated. There is no effect, and a pair shares a large shock."""
    village = np.repeat(np.arange(2 * pairs), rng.integers(size - 2, size + 3, 2 * pairs))
    pair = village // 2
    y = 2 * rng.normal(size=pairs)[pair] + rng.normal(size=len(pair))
    d = village % 2 == rng.integers(2, size=pairs)[pair]
    columns = {"y": y, "d": d, "village": village, "pair": pair, "a": rng.normal(size=len(y))}
    return pd.DataFrame(columns).assign(name=[f"p{p}" for p in pair]), 0.0


def test_split_pairs_are_warned_of():
    columns = {"outcome": "y", "treatment": "d", "covariates": ["a", "name"], "cluster": "village"}
    fit = partial(cn.effect_variance, **columns, splits=2)
    split = [fit(villages(np.random.default_rng(seed))[0]) for seed in range(4)]
    fooled = [result for result in split if result.p_value < 0.05]
    assert fooled and all(warns(result, "split-groups") for result in fooled)
    assert all(result.summary().startswith("The predicted effects point") for result in fooled)


def test_the_interval_covers_when_strata_keep_pairs_whole():
    options = {"cluster": "village", "strata": "pair", "learner": "linear", "splits": 2}
    assert_interval_covers(
        lambda data: cn.effect_variance(data, "y", "d", ["a", "name"], **options), villages
    )


@pytest.mark.parametrize("seed", range(10))
def test_folds_follow_the_design(seed):
    rng = np.random.default_rng(seed)
    strata = np.repeat(np.arange(12), rng.choice([2, 3, 20, 33], 12))
    treated = pd.Series(strata).groupby(strata).cumcount().to_numpy() % 2 == 1
    cluster = np.repeat(np.arange(len(strata)), rng.integers(1, 4, len(strata)))
    fold = assign_folds(Design(cluster, strata[cluster]), treated[cluster], 3, rng)[0]
    rows = pd.DataFrame({"cluster": cluster, "fold": fold}).drop_duplicates()
    assert rows["cluster"].is_unique
    for _, own in rows.assign(d=treated).groupby(strata):
        counts = pd.crosstab(own["fold"], own["d"])
        assert len(counts) == 1 if len(own) < 4 else np.ptp(counts.to_numpy(), axis=0).max() <= 1


def test_the_propensity_follows_from_the_strata():
    star = cn.load_dataset("star")
    fit = partial(cn.linear_effect_variance, star, "score", "small", "birth", strata="school")
    assert_same(fit(), fit(propensity="propensity"))
    assert fit().ate_se < 0.95 * fit(strata=None, propensity="propensity").ate_se


def test_identical_rows_in_different_clusters_do_not_make_folds_depend_on_order():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(600, 4)), columns=["y", "d", *AB]).assign(
        g=np.arange(600) // 10
    )
    fit = partial(
        cn.effect_variance,
        outcome="y",
        treatment="d",
        covariates=AB,
        cluster="g",
        learner="linear",
        splits=2,
    )
    assert_same(fit(data), fit(data.sample(frac=1, random_state=0)))


@pytest.mark.parametrize("estimand", ["att", "ate", "atc"])
def test_survey_weights_against_a_dense_calculation(estimand):
    data = plain.tied_sample(0, n=100).assign(w=np.random.default_rng(0).integers(0, 6, 100))
    fit = partial(
        cn.matching_effect, outcome="y", treatment="d", covariates=plain.X, estimand=estimand
    )
    d, y, w = data[["d", "y", "w"]].to_numpy().T
    distances, size = (
        textbook.distances(data[plain.X].to_numpy(), "mahalanobis"),
        w * plain.targets(d, estimand),
    )
    everyone = np.ones(100, bool)
    links, size = textbook.match_matrix(distances, d, everyone, 1), size / size.sum()
    effects, noise = (
        textbook.unit_effects(links, y, d, everyone),
        textbook.unit_variances(distances, y, d, 2),
    )
    sample = (size + size @ links) ** 2 @ noise
    extra = size**2 @ ((effects - size @ effects) ** 2 - noise - links**2 @ noise)
    result = fit(data.assign(w=1e6 * w), survey_weights="w")
    assert_allclose(
        [result.estimate, result.se**2, result.population_se**2],
        [size @ effects, sample, sample + extra],
    )
    means = [np.average(data["a"][d == arm], weights=w[d == arm]) for arm in (0, 1)]
    after = (2 * d - 1) * (size + size @ links) @ data["a"]
    row = result.balance().loc["a"]
    assert_allclose(
        row["std_diff_after"] * (means[1] - means[0]), row["std_diff_before"] * after, atol=1e-10
    )
    for options in ({}, {"metric": "propensity"}):
        assert_same(fit(data.assign(w=3), survey_weights="w", **options), fit(data, **options))


def test_bias_adjustment_balances_the_weighted_targets():
    data = plain.tied_sample(0, 100, 0).assign(w=np.arange(100) % 7 + 1)
    result = cn.matching_effect(data, "y", "d", plain.X, survey_weights="w", bias_adjust=True)
    assert_allclose(result.weights @ data[plain.X], 0, atol=1e-12)


@pytest.mark.parametrize(
    "call, options, message",
    [
        (cn.matching_effect, {"cluster": "one"}, "Too few clusters: 1.*row 1, 3.*at least two"),
        (cn.matching_effect, {"survey_weights": "score"}, "negative in row.*Correct it"),
        (cn.matching_effect, {"survey_weights": "d"}, "zero for a whole arm"),
        (cn.effect_variance, {"strata": "odd"}, r"Stratum 1 \(row 0\).*only one arm.*Merge"),
        (
            cn.effect_variance,
            {"strata": "pair", "cluster": "region"},
            "row 0.*spans several strata",
        ),
        (cn.matching_effect, {"cluster": "gappy", "missing": "indicator"}, "'gappy' has 1 missing"),
    ],
)
def test_a_bad_design_names_the_rows_and_the_fix(call, options, message):
    data = table().assign(one=1, odd=[1] + [0] * 119, gappy=[np.nan, *range(119)])
    with pytest.raises(cn.InputError, match=message):
        call(data, "y", "d", "age", **options)


@every_method
def test_marking_gaps_equals_filling_them_by_hand(method):
    data = table()
    data = data.assign(
        age=data["age"].mask(data.index % 7 == 0), region=data["region"].mask(data.index % 5 == 0)
    )
    before = data.copy()
    result = run(method, data, [*X, "region"], missing="indicator")
    by_hand = data.assign(gap=data["age"].isna()).fillna({"age": data["age"].mean(), "region": "?"})
    assert_same(
        result,
        run(method, by_hand, [*X, "gap", "region"]),
        1e-3 if method == "kernel" else 1e-6,
    )
    assert result.n == 120 and "did not confound" in result.notes[0] and data.equals(before)
    with pytest.raises(cn.InputError, match="'y' has 1 missing.*Only gaps in covariates"):
        run(method, data.assign(y=[np.nan, *data["y"][1:]]), missing="indicator")


@pytest.mark.parametrize("covariate", ["score", "side"])
def test_one_covariate_with_gaps(covariate):
    data = table().assign(side=lambda t: np.where(t["score"] > 0, "left", "right"))
    data[covariate] = data[covariate].mask(data.index % 5 == 0)
    result = cn.linear_effect_variance(data, "y", "d", covariate, missing="indicator")
    assert result.n == 120 and result.p_value < 0.01


def test_a_weighted_norm_with_gaps_ignores_units():
    data = table().assign(age=lambda t: t["age"].mask(t.index % 7 == 0))
    fits = [
        cn.honest_effect(
            data.assign(age=unit * data["age"]),
            "y",
            "d",
            X,
            missing="indicator",
            lipschitz=1,
            metric=cn.WeightedNorm({"age": 0.1 / unit, "score": 2}),
        )
        for unit in (1, 12)
    ]
    assert_allclose(fits[0].ci, fits[1].ci)


def test_paired_without_covariates_is_the_paired_t_test():
    maize = cn.load_dataset("maize")
    heights = maize.pivot(index="pair", columns="crossed", values="height")
    result = cn.paired_effect(maize, "height", "crossed", pair="pair")
    assert_allclose(
        [result.ci, result.population_ci],
        [stats.ttest_rel(heights[1], heights[0]).confidence_interval()] * 2,
    )


@pytest.mark.parametrize("seed", range(6))
def test_paired_degrees_of_freedom_against_the_textbook(seed):
    x = plain.tied_sample(seed, 40, [2, 4, 0][seed % 3])[plain.X].to_numpy(float)
    groups = textbook.nearest(textbook.distances(x, "euclidean"), True, seed + 2)
    assert_allclose(degrees_of_freedom(x, seed + 1), paired_textbook.degrees_of_freedom(groups))


def test_eight_pairs_cover():
    fit = partial(cn.paired_effect, outcome="y", treatment="d", covariates="x1", pair="pair")
    assert_interval_covers(fit, partial(cn.designs.paired, pairs=8, variant="constant"), 400)


def test_clusters_weighted_by_size():
    data = villages(np.random.default_rng(0))[0]
    fit = partial(cn.paired_effect, outcome="y", treatment="d", covariates="a", pair="pair")
    assert_allclose(
        fit(data, weight_by_size=True).estimate, data.groupby("d")["y"].mean().diff().iloc[1]
    )
    equal = data.groupby("village").head(4)
    assert_same(fit(equal, weight_by_size=True), fit(equal, cluster_means=True))


@every_method
@pytest.mark.parametrize("event", [1, 0, 250.0])
def test_rare_events_are_counted(method, event):
    data = table().assign(y=np.where(np.arange(120) % 17 == 0, event, not event))
    with pytest.warns(cn.InferenceWarning, match="Few events.*4 among the 60 treated"):
        run(method, data)


@every_method
def test_repeated_rows_are_named(method):
    copies = table().assign(pair=lambda t: t["pair"] + 60)
    with pytest.warns(cn.InferenceWarning, match=r"Repeated rows: 120 of 240.*row 120, 121"):
        run(method, pd.concat([table(), copies], ignore_index=True))


def test_rows_that_agree_by_chance_or_within_a_cluster_are_not_called_repeats():
    rng = np.random.default_rng(0)
    tables = [
        pd.DataFrame(rng.integers([2, 2, 3, levels], size=(n, 4)), columns=["y", "d", *AB]).assign(
            y=lambda t, s=spread: (t["y"] + s * rng.normal(3 * t["a"])).round()
        )
        for n in (60, 400, 5000)
        for levels in (2, 40)
        for spread in (0, 3, 30)
    ]
    results = [cn.matching_effect(each, "y", "d", AB) for each in tables]
    tripled = pd.concat([table().reset_index()] * 3)
    results.append(cn.matching_effect(tripled, "y", "d", X, cluster="index"))
    assert not [result for result in results if "Repeated" in result.summary()]


@pytest.mark.parametrize("method", ["matching", "paired", "honest"])
@pytest.mark.parametrize("outcome", [lambda t: 0.1, lambda t: 1e6 + 2 * t["d"]])
def test_a_zero_error_says_why(method, outcome):
    with pytest.warns(cn.InferenceWarning, match="standard error is zero, because"):
        METHODS[method](table().assign(y=outcome), "y", "d", X)
