"""The cross-fitted default of `conditional_effect`."""

import doctest
import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_covers
from numpy.testing import assert_allclose
from plain import warns
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

import causal_notebooks as cn
from causal_notebooks.cate import estimator, result
from causal_notebooks.cate.bands import score_band, widen_band
from causal_notebooks.cate.crossfit.second_stage import trend_tests
from causal_notebooks.core.data.study import prepare_study
from causal_notebooks.core.fitting import shrinkage
from causal_notebooks.core.fitting.crossfitting import FoldedStudy, canonical
from causal_notebooks.core.fitting.indices import fit_curves
from causal_notebooks.core.fitting.shrinkage import FREE, Sample, moments, robust_moments, shrink
from causal_notebooks.core.inference.groups import Scores

X = ["x1", "x2", "x3"]
# A known propensity and a linear learner skip most of the first stage, where it is not under test.
QUICK = {"propensity": 0.5, "learner": "linear"}


def trial(n=300, slope=2.0, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=X).assign(d=np.arange(n) % 2)
    return data.assign(y=data["x1"] + data["d"] * (1 + slope * data["x2"]) + rng.normal(size=n))


def fit(data, covariates=X, **options):
    return cn.conditional_effect(data, "y", "d", covariates, **options)


@cache
def reference():
    return fit(trial())


def test_pieces_and_clusters_agree_with_dense_generalised_least_squares(monkeypatch):
    monkeypatch.setattr(shrinkage, "CHUNK", 16)
    rng = np.random.default_rng(0)
    x, (r, w), groups = (
        rng.normal(size=(90, 3)),
        rng.normal(size=(2, 90)),
        rng.integers(12, size=90),
    )
    sample, same = Sample(x, r, w, groups, 0.4), groups[:, None] == groups
    precision = 0.6 * np.linalg.inv(0.6 * np.eye(90) + 0.4 * same)
    block = np.column_stack([x * w[:, None], r])
    assert_allclose(moments(sample, np.asarray), block.T @ precision @ block)
    scores = block[:, :-1] * (precision @ r)[:, None]
    assert_allclose(robust_moments(sample, np.asarray), scores.T @ same @ scores)
    assert_allclose(sample.level(), w @ precision @ r / (w @ precision @ w))


def test_a_shrunk_fit_is_the_ridge_regression_with_its_penalties():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(80), rng.normal(size=(80, 4))])
    y = x[:, 1] + rng.normal(size=80)
    sums = moments(Sample(x, y, np.ones(80)), np.asarray)
    found = shrink(sums, 80, np.arange(5), np.array([FREE, 0, 0, 0, 0]))
    hat = np.linalg.solve(x.T @ x + np.diag(found.penalties), x.T)
    assert_allclose(found.coefficients, hat @ y)
    assert_allclose(found.df, np.trace(x @ hat))
    assert_allclose(found.noise, np.sum((y - x @ hat @ y) ** 2) / (80 - found.df))


def test_the_tilts_are_the_derivatives_in_the_basis():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (400, 3))
    sample = Sample(x, np.sin(2 * x[:, 0]) + x[:, 0] * x[:, 1], np.ones(400))
    model = fit_curves(sample, np.array([[1, 0.1], [0.2, 1], [0.1, -0.1]]), np.ones(3, bool))
    assert_allclose(model.terms(x) @ model.fit.coefficients, before := model(x), atol=1e-10)
    tilts, step = model.linearised(x)[:, -4:], 1e-9 * rng.normal(size=4)
    model.basis[model.movable] += step
    assert_allclose(model(x) - before, tilts @ step, atol=1e-13)


@pytest.mark.parametrize("size", [1, 5])
def test_the_variance_is_the_jackknifes(size):
    rng = np.random.default_rng(0)
    x, cluster = rng.normal(size=60), np.arange(60) // size
    y, count = x + rng.normal(size=60) * (1 + x**2), 60 // size
    scores = Scores(y, np.ones(60), cluster if size > 1 else None)
    found = scores.regress(x, lambda x: np.vander(x, 2), np.eye(2)).table(0.05)
    refits = np.array([np.polyfit(x[cluster != g], y[cluster != g], 1) for g in range(count)])
    squares = np.sum((refits - np.polyfit(x, y, 1)) ** 2, axis=0)
    assert_allclose(found["estimate"], np.polyfit(x, y, 1))
    assert_allclose(found["se"] ** 2, squares * (1 if size == 1 else 1 - 1 / count), rtol=2e-3)


def test_the_trend_tests_hold_their_level_in_clusters():
    rng, school, found = np.random.default_rng(0), np.arange(400) // 10, []
    for _ in range(300):
        x = np.column_stack([rng.normal(size=400), rng.normal(size=40)[school]])
        r, w = rng.normal(size=40)[school] + rng.normal(size=400), school % 2 - 0.5
        found.append(trend_tests(Sample(x, r, w, school, 0.3)))
    assert (np.mean(np.less(found, 0.05), axis=0) <= 0.075).all()


def test_the_result_and_its_words():
    found, data = reference(), trial()
    assert found.dimension == 1 and found.p_value < 1e-6 and not found.warnings
    assert_allclose(found.basis["index 1"], [0, 1, 0], atol=0.15)
    assert_allclose(found.unit_effects.mean(), found.ate)
    groups = found.group_effects()
    assert groups.index.tolist() == [1, 2, 3, 4, 5, "top - bottom"]
    assert_allclose(groups["estimate"].iloc[:5].mean(), found.ate)
    fifths = (1 + 2 * data["x2"]).groupby(pd.qcut(data["x2"], 5), observed=True).mean().to_numpy()
    assert (abs(groups["estimate"].iloc[:5] - fifths) < 3 * groups["se"].iloc[:5]).all()
    band = found.band()
    assert (abs(band["estimate"] - 1 - 2 * band["index_value"]) < 3.5 * band["se"]).all()
    assert (band["band_low"] < band["ci_low"]).all() and not band["outside_support"].any()
    summary = " ".join(repr(found).split())
    assert all(words in summary for words in ("higher x2", "indices explain", "to publish"))
    restored = pickle.loads(pickle.dumps(found))
    pd.testing.assert_frame_equal(restored.predict(data), found.predict(data, "quantile"))
    assert "x2" in found.plot().get_xlabel()


def test_order_units_and_labels_change_nothing():
    def convert(table):
        return table.assign(x1=32 - 1.8 * table["x1"], x3=1e6 + 1e3 * table["x3"])

    data = trial().assign(school=np.arange(300) // 6)
    data["y"] += data["d"] * data["x1"] ** 2
    changed = convert(data).assign(y=5 + 10 * data["y"], school=[f"s{-s}" for s in data["school"]])
    first = fit(data, cluster="school")
    second = fit(changed.sample(frac=1, random_state=0), X[::-1], cluster="school")
    assert first.dimension == second.dimension == 2
    assert_allclose(10 * first.predict(data).iloc[:, :4], second.predict(convert(data)).iloc[:, :4])
    assert_allclose(10 * first.group_effects(), second.group_effects())
    assert_allclose(10 * first.unit_effects, second.unit_effects.sort_index())


def test_a_copied_or_constant_column_changes_nothing():
    data = trial().assign(x4=lambda t: 7 - 3 * t["x2"], one=1)
    found = fit(data, [*X, "x4", "one"])
    assert_allclose(found.predict(data)["ci_low"], reference().predict(data)["ci_low"])


def test_confounding_leaves_the_average():
    data, truth = cn.designs.noisy_effect(np.random.default_rng(0), 2000, "C")
    found = fit(data)
    assert abs(found.ate - truth) < 3 * found.ate_se < 0.25 and found.dimension == 0


def test_curved_confounding_leaves_the_average():
    data = cn.designs.noisy_effect(np.random.default_rng(0), 1000).data
    # With little noise, the error is mostly bias.
    data["y"] = np.sin(np.pi * data["x1"] * data["x2"]) + data["d"] + data["x6"] / 10
    assert abs(fit(data).ate - 1) < 0.02


def test_a_jump_draws_a_warning_from_the_band():
    data = trial(1000, slope=0)
    found = fit(data.assign(y=data["y"] + 4 * data["d"] * (data["x2"] > 0)), dimension=1, **QUICK)
    with pytest.warns(cn.InferenceWarning, match="in steps"):
        found.band()


def test_the_uniform_band_covers_a_jump():
    def covers(rng):
        index, grid = rng.normal(size=1000), np.linspace(-2, 2, 20)
        values = 2.0 * (index > 0.5) + rng.normal(size=1000)

        def mean_of(rows, trend):
            left = values[rows] - trend
            return left.mean(), left.std(ddof=1) / len(rows) ** 0.5, len(rows) - 1

        smooth = score_band(Scores(values, np.ones(1000), None), index, grid, 0.05)
        band, truth = widen_band(smooth, index, grid, mean_of, 0.05), 2.0 * (grid > 0.5)
        return ((band["band_low"] <= truth) & (truth <= band["band_high"])).all()

    assert_covers(np.mean([covers(np.random.default_rng(run)) for run in range(200)]), 200)


def test_an_index_with_few_values_gets_each_values_own_mean():
    data = trial(2000, slope=0).assign(dose=lambda t: t.index % 10)
    data["y"] += data["d"] * (data["dose"] % 2 + data["dose"])
    found = fit(data, "dose", dimension=1, **QUICK)
    assert_allclose(found.band()["estimate"], found.unit_effects.groupby(data["dose"]).mean())


def test_a_right_propensity_corrects_a_wrong_learner():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x1": rng.normal(size=3000)})
    data["p"] = np.where(data["x1"].abs() > 1, 0.8, 0.3)
    data["d"] = rng.random(3000) < data["p"]
    data["y"] = data["x1"].abs() + data["d"] + rng.normal(size=3000) / 2
    found = fit(data, "x1", learner=LinearRegression(), propensity="p")
    assert abs(found.ate - 1) < 3 * found.ate_se < 0.15


def test_unequal_noise_does_not_hide_the_variation():
    data = trial(1000, slope=0.6)
    data["y"] += np.exp(2 * data["x3"]) * np.random.default_rng(1).normal(size=1000)
    assert fit(data, **QUICK).p_value < 0.01


def test_pairs_stay_whole_and_their_shock_cancels():
    data = trial(slope=0).assign(pair=np.arange(300) // 2)
    data["y"] += 5 * np.random.default_rng(1).normal(size=150)[data["pair"]]
    study = prepare_study(data, "y", "d", X, strata="pair")
    split = FoldedStudy.of(study, canonical(study), 0)
    assert (pd.Series(split.fold).groupby(split.study.design.strata).nunique() == 1).all()
    found = fit(data, strata="pair")
    assert found.ate_se < 0.2 and abs(found.ate - 1) < 3 * found.ate_se and found.dimension == 0


def test_clusters_widen_the_interval_and_few_draw_a_warning():
    data = trial().assign(school=np.arange(300) % 10)
    data["y"] += 3 * np.random.default_rng(1).normal(size=10)[data["school"]]
    found = fit(data, cluster="school", **QUICK)
    assert found.ate_se > 2 * fit(data, **QUICK).ate_se and warns(found, "few-clusters")
    assert_allclose(found.degrees_of_freedom, 9)
    assert_allclose(found.tidy()["ci_high"] - found.ate, 2.2622 * found.ate_se, rtol=1e-4)
    with pytest.raises(cn.InputError, match="Too few clusters"):
        fit(data.assign(school=np.arange(300) % 6), cluster="school")


def test_a_learner_sees_the_users_columns_and_may_classify():
    data = trial().assign(kind=np.tile(["a", "b", "c"], 100))
    columns = make_column_transformer(("passthrough", ["x1", "x2"]))
    learner = make_pipeline(columns, LinearRegression())
    found = fit(data, [*X, "kind"], learner=learner, propensity=0.5)
    assert np.std(found.predict(data)["estimate"] - 2 * data["x2"]) < 0.4
    assert not hasattr(learner[-1], "coef_")
    binary = fit(data.assign(y=data["y"] > 0.5), learner=LogisticRegression(), propensity=0.5)
    assert binary.predict(data)[["ci_low", "ci_high"]].abs().max().max() <= 1


@pytest.mark.parametrize("options", [QUICK, {"draws": 30}, {"variant": "paper", "draws": 30}])
def test_gaps_in_the_fit_allow_gaps_in_new_rows(options):
    data = trial(150)
    data = data.assign(x1=data["x1"].mask(data["x3"] > 1), kind=np.tile(["a", "b", None], 50))
    found = fit(data, [*X, "kind"], missing="indicator", dimension=1, **options)
    assert found.n == 150 and np.corrcoef(found.predict(data)["estimate"], data["x2"])[0, 1] > 0.6
    assert found.group_effects(2).loc["top - bottom", "ci_low"] > 0 and found._finding()
    with pytest.raises(cn.InputError, match="'x2' has 150 missing.*saw no gap"):
        found.predict(data.assign(x2=np.nan))


def test_poor_overlap_a_weak_signal_and_a_strange_point_are_named():
    data = trial(slope=0)
    assert warns(fit(data.assign(d=data["x1"] > 0), learner="linear"), "poor-overlap")
    assert warns(fit(data, dimension=1, **QUICK), "weak-signal")
    corner = data[X].max().to_dict()
    new = pd.DataFrame([dict.fromkeys(X, 0), corner, {"x1": 9, "x2": 0, "x3": 0}])
    with pytest.warns(cn.InferenceWarning, match="support.*row 1, 2"):
        assert reference().predict(new)["outside_support"].tolist() == [False, True, True]


def test_one_yes_or_no_covariate_gives_two_groups():
    data = trial().assign(flag=lambda t: t["x2"] > 0)
    found = fit(data, "flag", **QUICK)
    with pytest.warns(cn.InferenceWarning, match="2 groups, not 5"):
        groups = found.group_effects()
    assert_allclose(groups["estimate"].iloc[:2], found.unit_effects.groupby(data["flag"]).mean())
    assert_allclose(found.band()["estimate"], groups["estimate"].iloc[:2], atol=1e-6)


def test_dimension_zero_predicts_the_average():
    found = fit(trial(), dimension=0, **QUICK)
    assert_allclose(found.predict(trial())["estimate"], found.ate)


@pytest.mark.parametrize(
    "own",
    [{"imputation": "regression"}, {"kernel_order": None}, {"undersmooth": 0.05}, {"draws": 500}],
)
def test_an_argument_of_the_kernel_method_selects_it(own):
    data = trial(60)
    switched, asked = fit(data, **own), fit(data, variant="kernel")
    pd.testing.assert_frame_equal(switched.tidy(), asked.tidy())
    assert f"Passing {next(iter(own))}= selected the kernel" in " ".join(switched.notes)
    assert not asked.notes


@pytest.mark.parametrize(
    "options, message",
    [
        ({"variant": "kernel", "cluster": "x3"}, "variant='kernel'.*cannot honour cluster="),
        ({"variant": "paper", "strata": "x3"}, "cannot honour strata="),
        ({"draws": 50, "propensity": 0.5}, "selected by draws=.*propensity="),
        ({"imputation": "ipw", "learner": "linear"}, "cannot honour learner="),
        ({"learner": "forrest"}, "Did you mean 'forest'"),
        ({"learner": LogisticRegression()}, "classifier"),
        ({"dimension": 4}, "at most 3"),
        ({"dimension": -1}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cn.InputError, match=message):
        fit(trial(), **options)


def test_the_default_needs_no_numba():
    script = (
        "import sys, numpy as np, causal_notebooks as cn\n"
        "data = cn.designs.noisy_effect(np.random.default_rng(0), 100).data\n"
        "cn.conditional_effect(data, 'y', 'd', 'x1').predict(data)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("module", [estimator, result, cn.designs])
def test_the_examples_run(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed
