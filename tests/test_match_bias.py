"""Matching checks its own bias, and its options mean what they say."""

import pickle
import runpy
from datetime import timedelta
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import warns
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

import causal_notebooks as cn
from causal_notebooks.core.data.study import prepare_study
from causal_notebooks.core.inference.bias_check import OutcomeModel
from causal_notebooks.core.inference.noise import less_cell_levels
from causal_notebooks.matching.solvers import optimal

X = ["a", "b", "c", "e"]


def people(seed=0, n=1500, curve=0.0, selection=0.3):
    """The effect is 1. `curve` bends both the outcome and the log odds."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=X)
    bend = curve * (data["a"] ** 2 + data["b"] ** 2 - 2)
    d = rng.logistic(size=n) < selection * data["a"] + bend / 4 - 1
    mean = data["a"] + data["b"] + bend
    return data.assign(d=d, mean=mean, y=mean + d + rng.normal(size=n), g=np.arange(n) % 50)


def fit(data, covariates=X, **options):
    return cn.matching_effect(data, "y", "d", covariates, **options)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_checks_own_error_covers_the_true_bias(clustered):
    scores = []
    for seed in range(60):
        data = people(seed, 600, curve=0.5)
        if clustered:
            level, shock = np.random.default_rng([1, seed]).normal(size=(2, 50))[:, data["g"]]
            data = data.assign(c=level, d=data["g"] % 2 == 0, y=data["y"] - data["d"] + shock)
        study = prepare_study(data, "y", "d", X, cluster="g" if clustered else None)
        d = study.treated
        weights = np.where(d, 1 / d.sum(), -1 / np.sum(~d))
        check = OutcomeModel(study).check(weights, d)
        scores.append((check.bias - weights @ data["mean"]) / check.se)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_the_check_ignores_row_order_units_and_unknown_outcomes():
    def check(data):
        study = prepare_study(data, "y", "d", X)
        d, known = study.treated, data["g"].to_numpy() > 4
        weights = known * np.where(d, 1 / np.sum(d & known), -1 / np.sum(~d & known))
        model = OutcomeModel(study, known, most_rows=400)
        assert not model.residuals[~known].any()
        return model.check(weights, d & known)

    data = people(curve=0.5)
    other = data.assign(y=(3 * data["y"] + 7).where(data["g"] > 4, 1e6), a=data["a"] / 9)
    assert_allclose(check(other.sample(frac=1, random_state=0)), check(data).times(3), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bias_adjust": True},
        {"metric": "propensity"},
        {"metric": "logit", "replace": False},
        {"estimand": "atc"},
        {"cluster": "g"},
        {"exact": "g"},
    ],
    ids=str,
)
def test_a_curved_outcome_is_warned_of_and_corrected(options):
    data = people(curve=1)
    assert warns(fit(data, **options), "leftover-bias")
    result = fit(data, **options | {"bias_adjust": "flexible"})
    assert abs(result.estimate - 1) < 3 * result.se and not warns(result, "leftover-bias")
    assert_allclose(result.weights @ data["y"], result.estimate)
    assert_allclose(result.weights.groupby(data["d"]).sum(), [-1, 1], atol=1e-6)
    assert result.weights_use_outcome and not fit(data, **options).weights_use_outcome


@pytest.mark.parametrize("options", [{}, {"metric": "logit"}], ids=str)
def test_chance_imbalance_is_seldom_called_bias(options):
    results = [fit(people(seed, 400, selection=0), **options) for seed in range(80)]
    assert sum(warns(result, "leftover-bias") for result in results) <= 4


def test_controls_that_run_out_are_not_called_chance():
    results = [
        fit(people(seed, 3000, selection=1), ["a", "b"], metric="logit", replace=False)
        for seed in range(5)
    ]
    assert all(warns(result, "leftover-bias") for result in results)


def test_a_flexible_model_that_misses_a_pattern_says_so():
    data = cn.designs.kang_schafer(np.random.default_rng(0)).data
    assert warns(fit(data, cn.designs.names(4), bias_adjust="flexible"), "missed-pattern")


def test_a_flexible_result_stores_gives_ratios_and_needs_only_matched_outcomes():
    data = people(n=600).assign(y=lambda t: t["y"] > 0.5)
    matched = cn.match(data, "d", X, replace=False)
    result = matched.effect(data["y"][matched.weights != 0], bias_adjust="flexible")
    risks = pickle.loads(pickle.dumps(result)).ratio().loc["risk ratio"]
    assert_allclose(risks["risk_treated"] - risks["risk_control"], result.estimate)
    assert not result.weights[matched.weights == 0].any()
    with pytest.raises(cn.InputError, match="no bias adjustment"):
        result.hidden_bias()


def test_a_column_named_flexible_keeps_its_meaning():
    data = people(n=300)
    result = fit(data.rename(columns={"e": "flexible"}), "a", bias_adjust="flexible")
    assert result.estimate == fit(data, "a", bias_adjust="e").estimate
    assert "your column" in result.notes[0]


def test_survey_weights_that_predict_the_outcome():
    data = people(n=2000).assign(region=lambda t: t["g"] % 2, w=lambda t: 4 - 3 * t["region"])
    weighted = partial(fit, covariates=["a", "b"], survey_weights="w")
    informative = data.assign(y=data["y"] + data["region"])
    assert warns(weighted(informative), "informative-weights")
    assert warns(weighted(informative.assign(w=1 - data["region"])), "informative-weights")
    for quiet in (
        weighted(data),
        weighted(data.assign(w=np.exp(data["a"]))),
        weighted(informative, exact="region"),
        weighted(informative, covariates=["a", "b", "w"]),
    ):
        assert not warns(quiet, "informative-weights")


@pytest.mark.parametrize(
    "options", [{}, {"replace": False}, {"estimand": "ate"}, {"score_caliper": 1}], ids=str
)
def test_a_rare_label_among_the_treated_runs_and_is_named(options):
    data = people(n=400)
    rare = data.index[data["d"]][:3]
    data["job"] = np.where(data.index.isin(rare), "diver", np.where(data["c"] > 0, "cook", "clerk"))
    on_score = partial(fit, data, ["a", "job"], metric="logit", **options)
    kept, dropped = on_score(), on_score(unmatched="drop")
    assert kept.unmatched.empty and dropped.unmatched.equals(rare)
    assert dropped.counts().loc["score of 0 or 1", "treated"] == 3
    for result, code in ((kept, "no-overlap"), (dropped, "units-dropped")):
        (message,) = result.checks().set_index("check").loc[[code], "message"]
        assert "Separation" in message and "diver" in message


@pytest.mark.parametrize(
    "model", [RandomForestClassifier(20), DecisionTreeClassifier(), KNeighborsClassifier(1)]
)
def test_a_classifier_that_memorises_is_cross_fitted(model):
    result = fit(people(n=400), metric="logit", score=model)
    assert warns(result, "overfit-score") and result.effective_sizes["control"] > 30


def test_the_lottery_reads_labels_and_the_seed_and_nothing_else(nsw):
    def weights(table, **options):
        return cn.match(table, "treated", ["age", "education"], replace=False, **options).weights

    first = weights(nsw)
    other = nsw.assign(re78=-nsw["re78"], id=np.arange(len(nsw))[::-1])
    assert first.equals(weights(other.sample(frac=1, random_state=0)).sort_index())
    assert not first.equals(weights(nsw, seed=1))
    assert "by position" in cn.match(nsw, "treated", "age", replace=False).notes[0]
    with pytest.raises(cn.InputError, match="seed must be"):
        weights(nsw, seed=-1)


@pytest.mark.parametrize("metric", ["logit", "mahalanobis"])
def test_the_order_of_the_covariates_cannot_choose_among_optimal_matches(metric):
    data = people(n=400).round({"a": 0, "b": 0})
    options = {"replace": False, "algorithm": "optimal", "within": {"c": 1}, "unmatched": "drop"}
    first, second = (
        cn.match(data, "d", names, metric=metric, **options).matches()["match"]
        for names in (["a", "b"], ["b", "a"])
    )
    assert first.equals(second)


@pytest.mark.parametrize("replace", [True, False])
def test_exact_pairs_get_the_paired_t_interval(replace):
    data = people(n=80).assign(d=np.arange(80) % 2, family=np.arange(80) // 2)
    data["y"] += 100 * data["family"]
    expected = stats.ttest_rel(data["y"][1::2], data["y"][::2]).confidence_interval()
    result = fit(data, exact="family", replace=replace)
    assert_allclose([result.ci, result.population_ci], [expected, expected])


@pytest.mark.parametrize("cells", [2, 31, 100])
def test_what_an_exact_cell_shares_does_not_reach_the_clustered_error(cells):
    school = np.arange(1200) // 6
    data = people(n=1200).assign(g=school, d=school % 2, state=school // 2 % cells)
    shocked = data.assign(y=data["y"] + 50 * np.sin(data["state"]))
    first, second = (
        fit(table, ["a", "b"], exact="state", cluster="g") for table in (data, shocked)
    )
    assert_allclose([first.se, first.population_se], [second.se, second.population_se])


def test_cell_levels_from_other_clusters_equal_a_plain_loop():
    rng = np.random.default_rng(0)
    residuals, cells, cluster = rng.normal(size=60), *rng.integers([[15], [3]], size=(2, 60))
    expected = residuals.copy()
    for i in range(60):
        if (others := (cells == cells[i]) & (cluster != cluster[i])).any():
            share = others.sum() / np.sum(cells == cells[i])
            expected[i] = (residuals[i] - residuals[others].mean()) * share**0.5
    assert_allclose(less_cell_levels(residuals, cells, cluster), expected)


STEPS = pd.Series(np.random.default_rng(0).integers(0, 300, 300))
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(STEPS, "D")


@pytest.mark.parametrize(
    "column, gap",
    [
        (DATES, 2),
        (DATES, timedelta(days=2)),
        (DATES, np.timedelta64(48, "h")),
        (DATES.dt.strftime("%Y-%m-%d"), pd.Timedelta(days=2)),
        (pd.Timestamp("2020-01-01") + pd.to_timedelta(STEPS, "s"), pd.Timedelta(seconds=2)),
        (pd.to_timedelta(STEPS, "min"), pd.Timedelta(minutes=2)),
        (STEPS.map(lambda k: pd.Period("2000Q1") + k), 2),
        (STEPS.map(lambda k: pd.Period("2000-01", "2M") + k), 2),
        ((20 + STEPS / 10).astype("float32"), 0.2),
        ((20 + STEPS / 10).astype("float32").astype(float), np.float32(0.2)),
        (1e9 + STEPS / 10, 0.2),
    ],
)
def test_within_is_in_the_columns_own_units(column, gap):
    data = people(n=300)
    seen, right = (
        cn.match(data.assign(t=values), "d", "a", within={"t": limit}, unmatched="drop").weights
        for values, limit in ((column, gap), (STEPS, 2))
    )
    assert seen.equals(right)


def test_zero_survey_weights_leave_the_counts_and_the_table_in_step():
    data = people(n=300).assign(w=lambda t: t["g"] % 3)
    matched = cn.match(data, "d", X, replace=False, survey_weights="w")
    assert matched.counts().loc["matched"].tolist() == [data["d"].sum()] * 2
    assert len(matched.matched_data(False)) == len(matched.matched_data()) == 2 * data["d"].sum()


def test_a_slow_optimal_match_says_so_and_gives_the_same_answer(monkeypatch):
    data = people(n=600, selection=1.5)
    best = partial(cn.match, data, "d", ["a", "b"], replace=False, algorithm="optimal")
    expected, augment = best().weights, optimal._augment

    def one_row(tree, rows, columns, flows, source):
        return augment(tree, rows._replace(need=rows.need[: source + 1]), columns, flows, source)

    monkeypatch.setattr(optimal, "_augment", one_row)
    monkeypatch.setattr(optimal, "LONG_WAIT", 0)
    with pytest.warns(cn.InferenceWarning, match="will take very roughly.*greedy"):
        matched = best()
    assert matched.weights.equals(expected) and not warns(matched, "slow-match")


def test_the_grid_counts_only_a_warning_about_the_cause():
    grid = runpy.run_path(Path(__file__).parents[1] / "simulations" / "grid.py")

    def analyse(_):
        for code in ("few-clusters", "leftover-bias"):
            yield code, SimpleNamespace(warnings=[SimpleNamespace(code=code)]), (1, 2), 0

    cell = grid["Cell"]("group", "design", lambda rng: None, analyse, 7, causes=("leftover-bias",))
    table = grid["measure"](cell, 1, 1)
    assert table["runs"].tolist() == [7, 7] and table["warned"].tolist() == [1, 1]
    assert table["covered_or_warned"].tolist() == [0, 1]
