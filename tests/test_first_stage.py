"""The shared first stage: hard designs, a user's own models, and results that are stored."""

import io
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.ensemble import RandomForestClassifier, StackingClassifier, StackingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.svm import SVC

import causal_notebooks as cn
from causal_notebooks.core.checks.models import refuting_term
from causal_notebooks.core.data.study import prepare_study
from causal_notebooks.core.fitting import crossfitting
from causal_notebooks.core.fitting.additive import forward_selection, linear_terms
from causal_notebooks.core.fitting.crossfitting import canonical
from causal_notebooks.core.fitting.outcomes import fit_arms
from causal_notebooks.core.fitting.propensity import fit_logistic, fit_propensity
from causal_notebooks.core.fitting.shrinkage import Sample
from causal_notebooks.vcate.assembly import with_propensity

SHAPES = {
    "waves": lambda x: np.sin(3 * x).sum(axis=1),
    "kinks": lambda x: np.abs(x).sum(axis=1),
    "products": lambda x: (x[:, :40:2] * x[:, 1:40:2]).sum(axis=1),
    "steps": lambda x: (x[:, :10] > 0.3).sum(axis=1) + 2.0 * (x[:, 0] > 0.3) * x[:, 50],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_outcome_model_follows_a_hundred_covariates(shape):
    rng = np.random.default_rng(0)
    x, treated = rng.uniform(-1.7, 1.7, (4000, 100)), rng.random(3000) < 0.5
    truth = SHAPES[shape](x) / SHAPES[shape](x).std()
    y = truth[:3000] + treated + rng.normal(size=3000) / 4
    control, _ = fit_arms(Sample(x[:3000], y, np.ones(3000)), treated)
    assert np.var(control(x[3000:])[:, 0] - truth[3000:]) < 0.1


def test_forward_selection_agrees_with_refitting():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 8)) + rng.normal(size=(200, 1))
    y, chosen = x[:, :4] @ [1, 0.5, -0.4, 0.1] + rng.normal(size=200), []
    while True:
        left = {
            j: np.linalg.lstsq(x[:, [*chosen, j]], y)[1][0] for j in range(8) if j not in chosen
        }
        best, now = (
            min(left, key=left.get),
            np.linalg.lstsq(x[:, chosen], y)[1][0] if chosen else y @ y,
        )
        if (now - left[best]) / (left[best] / (200 - len(chosen))) <= 9:
            break
        chosen.append(best)
    assert len(chosen) > 1 and forward_selection(x, y, 200, 9) == chosen


@pytest.mark.parametrize("intercept", [-7, 0, 7])
def test_the_shrunk_logit_nears_the_likelihoods_maximum_however_rare_an_arm(intercept):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40_000, 2))
    treated = rng.random(40_000) < expit(intercept + x @ [1.2, -0.8])
    ours = fit_logistic(x, treated, np.ones(40_000), linear_terms(np.ones(2))).coefficients
    plain = LogisticRegression(C=1e8, tol=1e-9).fit(x, treated)
    assert_allclose(ours, [*plain.intercept_, *plain.coef_[0]], atol=0.06)


def test_thinning_the_common_arm_leaves_the_score_calibrated(monkeypatch):
    monkeypatch.setattr(crossfitting, "MAX_ARM_ROWS", 1000)
    rng = np.random.default_rng(0)
    a, y = rng.normal(size=(2, 10_000))
    data = pd.DataFrame({"a": a, "y": y, "d": rng.random(10_000) < expit(a / 2 - 3)})
    study = prepare_study(data, "y", "d", "a")
    scores = fit_propensity(crossfitting.FoldedStudy.of(study, canonical(study), 0)).scores
    assert_allclose(scores.mean(), data["d"].mean(), rtol=0.05)


def trial(n=600, seed=0):
    """The effect is 3 in ward 2 and 0 elsewhere, so its variance is 2."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "ward": rng.integers(1, 4, n)})
    data["d"] = rng.integers(2, size=n)
    return data.assign(y=data["x"] + 3 * data["d"] * (data["ward"] == 2) + rng.normal(size=n))


def vary(data, **options):
    return cn.effect_variance(data, "y", "d", ["x", "ward"], splits=1, **options)


def piped(*steps, model=None):
    return make_pipeline(make_column_transformer(*steps), Ridge() if model is None else model)


def of_type(kind):
    return make_column_selector(dtype_include=kind)


SCALED_X = StandardScaler(), ["x"]
WARDS = {
    "text": lambda ward: ward.map({1: "a", 2: "b", 3: "c"}).astype(object),
    "category": lambda ward: ward.astype("category"),
    "integer": lambda ward: ward,
    "gap": lambda ward: ward.where(ward != 2),
    "flag": lambda ward: ward == 2,
    "date": lambda ward: pd.Timestamp("2020-01-01") + pd.to_timedelta(ward, "D"),
}


def encoder(**options):
    return OneHotEncoder(handle_unknown="ignore", **options)


@pytest.mark.parametrize(
    "ward, learner",
    [
        ("text", piped(SCALED_X, (encoder(), of_type(object)))),
        ("text", piped(SCALED_X, (encoder(), of_type("category")))),
        ("text", piped(SCALED_X, ("passthrough", ["ward=a", "ward=b"]))),
        ("text", StackingRegressor([("own", piped(SCALED_X, (encoder(), of_type(object))))])),
        (
            "text",
            make_pipeline(FunctionTransformer(lambda t: np.c_[t["x"], t["ward"] == "b"]), Ridge()),
        ),
        ("category", piped(SCALED_X, (encoder(categories=[[1, 2, 3]]), ["ward"]))),
        ("category", piped(SCALED_X, (encoder(categories=[["1", "2", "3"]]), ["ward"]))),
        ("category", make_pipeline(StandardScaler(), Ridge())),
        ("integer", piped(SCALED_X, (encoder(), of_type(int)))),
        ("flag", piped(SCALED_X, (encoder(), of_type(bool)))),
        ("flag", piped((StandardScaler(), of_type("number")))),
        ("gap", piped(SCALED_X, (SimpleImputer(add_indicator=True), ["ward"]))),
        ("gap", make_pipeline(SimpleImputer(), Ridge())),
        ("gap", Ridge()),
        ("date", piped(SCALED_X, (FunctionTransformer(lambda s: np.c_[s.dt.day == 3]), "ward"))),
    ],
)
def test_a_pipeline_finds_the_covariate_however_it_asks(ward, learner):
    data = trial().assign(gains=lambda t: t["ward"] == 2, ward=lambda t: WARDS[ward](t["ward"]))
    result = vary(data, learner=learner, missing="indicator")
    assert 0 < result.ci[0] < 2 < result.ci[1] and not result.warnings
    assert result.targeting(1.5, return_rule=True)[1](data).equals(data["gains"])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: GridSearchCV(model, {"ridge__alpha": [1]}, cv=2),
        lambda model: TransformedTargetRegressor(model, transformer=StandardScaler()),
        lambda model: StackingRegressor([("own", model)], cv=2),
    ],
)
def test_an_ignored_covariate_is_named(wrap):
    assert "ignores 'ward'" in " ".join(vary(trial(), learner=wrap(piped(SCALED_X))).warnings)


def test_every_call_names_what_its_model_ignores():
    data, classifier = trial(200), piped(SCALED_X, model=LogisticRegression())
    columns = data, "y", "d", ["x", "ward"]
    for result in (
        cn.conditional_effect(*columns, learner=piped(SCALED_X), propensity=0.5),
        cn.conditional_effect(*columns, learner="linear", propensity=classifier),
        cn.matching_effect(*columns, metric="logit", score=classifier),
        vary(data, propensity=classifier, learner="linear"),
    ):
        assert "ignores 'ward'" in " ".join(result.warnings)


def test_a_dropped_marker_of_gaps_is_named():
    data = trial().assign(ward=lambda t: WARDS["gap"](t["ward"]))
    result = vary(data, learner=piped((StandardScaler(), ["x", "ward"])), missing="indicator")
    assert "ignores 'ward missing'" in " ".join(result.warnings)


@pytest.mark.parametrize("last", [[Lasso(10)], [SelectKBest(f_regression, k=1), Ridge()]])
def test_a_model_that_gives_a_covariate_no_weight_is_not_accused(last):
    assert "ignores" not in " ".join(
        vary(trial(), learner=make_pipeline(StandardScaler(), *last)).warnings
    )


def confounded(n=1500):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n)}).assign(p=lambda t: expit(t["x"]))
    data["d"] = rng.random(n) < data["p"]
    return data.assign(y=2 * data["x"] + data["d"] + rng.normal(size=n))


CALLS = {
    "variance": lambda *c, **o: cn.effect_variance(*c, splits=1, learner="linear", **o),
    "linear variance": cn.linear_effect_variance,
    "conditional": lambda *c, **o: cn.conditional_effect(*c, learner="linear", **o),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_classifier_serves_as_the_propensity_and_a_wrong_one_is_refuted(call):
    data, model = confounded(), LogisticRegression()
    fitted, known = (call(data, "y", "d", "x", propensity=p) for p in (model, "p"))
    assert abs(fitted.ate - known.ate) < known.ate_se / 2 and not hasattr(model, "coef_")
    assert "LogisticRegression, cross-fitted" in fitted.summary()
    assert "refute" not in " ".join(fitted.warnings + known.warnings)
    assert "'x' predicts" in " ".join(call(data, "y", "d", "x", propensity=0.5).warnings)
    assert "refute" in " ".join(
        call(data.assign(p=1 - data["p"]), "y", "d", "x", propensity="p").warnings
    )
    for wrong, message in ((Ridge(), "classifier"), (SVC(), "no probabilities")):
        with pytest.raises(cn.InputError, match=message):
            call(data, "y", "d", "x", propensity=wrong)


def test_a_stacking_classifiers_scores_follow_the_rows():
    data, model = confounded(300), StackingClassifier([("logit", LogisticRegression())], cv=2)
    tables = data, data.sample(frac=1, random_state=0)
    first, second = (with_propensity(prepare_study(t, "y", "d", "x"), model, 0) for t in tables)
    assert_allclose(first.design.propensity[tables[1].index], second.design.propensity)


@pytest.mark.parametrize("share, size", [(0.5, 1), (0.02, 1), (0.5, 10)])
def test_a_true_propensity_is_seldom_refuted(share, size):
    rng, school, refuted = np.random.default_rng(0), np.arange(1000) // size, 0
    data = pd.DataFrame(
        {"y": 0.0, "school": school, "d": school % 2, "rare": rng.random(1000) < 0.03}
    )
    data["income"] = rng.lognormal(size=1000)[school]
    study = prepare_study(data, "y", "d", ["rare", "income"], cluster="school")
    for _ in range(300):
        study.treated[:] = (rng.random(1000) < share)[school]
        refuted += refuting_term(study, np.full(1000, share)) is not None
    assert refuted <= 3


class WithoutLibraries(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.partition(".")[0] in (
            "causal_notebooks",
            "numpy",
            "pandas",
            "pyarrow",
            "builtins",
        ), module
        return super().find_class(module, name)


def reloaded(result):
    return WithoutLibraries(io.BytesIO(pickle.dumps(result))).load()


@pytest.mark.parametrize("learner", [None, "lasso", "forest", "boosting", make_pipeline(Ridge())])
def test_a_stored_result_needs_no_object_of_scikit_learns(learner):
    data = trial(120)
    result = cn.conditional_effect(data, "y", "d", ["x", "ward"], learner=learner, propensity=0.5)
    pd.testing.assert_frame_equal(
        reloaded(result).predict(data), result.predict(data), check_exact=True
    )
    if learner is not None:
        variance = vary(data, learner=learner)
        rule = variance.targeting(return_rule=True)[1]
        for again in (reloaded(rule), reloaded(variance).targeting(return_rule=True)[1]):
            pd.testing.assert_frame_equal(again.predict(data), rule.predict(data), check_exact=True)


def test_a_stored_match_needs_none_either():
    data = trial(120)
    forest = RandomForestClassifier(5, min_samples_leaf=20).fit(data[["x"]], data["d"])
    result = cn.matching_effect(data, "y", "d", "x", metric="logit", score=forest)
    assert repr(reloaded(result)) == repr(result) and "RandomForestClassifier" in repr(result)


def test_a_model_from_another_version_is_fitted_again(monkeypatch):
    data = trial(120)
    rule = vary(data, learner=piped(SCALED_X)).targeting(return_rule=True)[1]
    stored = reloaded(rule)
    monkeypatch.setattr("sklearn.__version__", "99.0")
    for fit in stored._arms:
        fit.fitted._bytes = b"what that version could not read"
    pd.testing.assert_frame_equal(stored.predict(data), rule.predict(data))


def test_a_learner_that_cannot_be_pickled_costs_only_the_rule():
    class Locked(Ridge):
        lock = threading.Lock()

    result = vary(trial(120), learner=Locked())
    assert repr(reloaded(result)) == repr(result)
    with pytest.raises(cn.InputError, match="could not be pickled"):
        reloaded(result).targeting(return_rule=True)
