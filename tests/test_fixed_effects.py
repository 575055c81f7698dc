"""Fixed effects, a survey's strata, and survey weights in the honest calls."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import outside_file

import causal_notebooks as cn

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")
METHODS = ["doubly_robust", "least_squares", "regression", "ipw", "ipwra", "aipw", "entropy"]


def firms(seed=0, count=60, size=20):
    "A firm's level drives the treatment and the outcome. The effect is 1."
    rng, firm = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    level, (a, b) = rng.uniform(-1, 1, count)[firm], rng.normal(size=(2, count * size))
    d = 1 * (rng.logistic(size=len(firm)) < level + a / 3)
    y = d + 2 * level + a + rng.normal(size=len(firm))
    columns = dict(y=y, d=d, a=a, b=b, code=firm, year=rng.integers(8, size=len(firm)))
    return pd.DataFrame(columns).assign(firm=[f"f{k}" for k in firm], w=np.exp(b / 3))


def fit(data, covariates="a", **options):
    return cn.average_effect(data, "y", "d", covariates, **options)


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize("effects", [["firm"], ["firm", "year"], ["year", "firm"]])
@pytest.mark.parametrize("weights", [None, "w"])
def test_least_squares_is_the_regression_on_indicators(effects, weights):
    data = firms(size=4)  # Many groups then have one arm.
    x = np.column_stack([data[["d", "a"]], pd.get_dummies(data[effects].astype(str))]).astype(float)
    root = data["w"].to_numpy() ** 0.5 if weights else np.ones(len(data))
    expected = np.linalg.pinv(x * root[:, None])[0] * root
    result = fit(data, method="least_squares", fixed_effects=effects, survey_weights=weights)
    assert result.weights.to_numpy() == pytest.approx(expected, abs=1e-9)


def test_star_with_school_effects():
    star = cn.load_dataset("star")
    options = dict(method="least_squares", fixed_effects="school", cluster="school")
    result = cn.average_effect(star, "score", "small", **options)
    assert result.estimate == pytest.approx(16.111199, abs=1e-6)
    within = star[["score", "small"]] - star.groupby("school")[["score", "small"]].transform("mean")
    sums = (result.weights * (within @ [1, -result.estimate])).groupby(star["school"]).sum()
    leverage = (result.weights * within["small"]).groupby(star["school"]).sum()
    cr0, cr2, cr3 = (np.linalg.norm(sums / (1 - leverage) ** power) for power in (0, 0.5, 1))
    assert (cr0, cr2) == pytest.approx((4.345268, 4.378651), abs=1e-6)
    assert result.se == pytest.approx(cr3) == pytest.approx(4.420028, rel=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_a_label_that_is_the_cluster_is_a_fixed_effect_under_any_name(method):
    data = firms()
    named = fit(data, fixed_effects="code", cluster="firm", method=method)
    found = fit(data, ["a", "firm"], cluster="code", method=method)
    assert (found.estimate, found.se) == pytest.approx((named.estimate, named.se), rel=1e-4)
    assert abs(found.estimate - 1) < 3 * found.se


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"ipw", "entropy"}))
def test_nothing_that_a_group_shares_moves_the_estimate(method):
    data = firms()
    moved = data.assign(y=data["y"] + 50 * np.sin(data["code"])).sample(frac=1, random_state=0)
    one, two = (fit(each, fixed_effects="firm", method=method) for each in (data, moved))
    assert (two.estimate, two.se) == pytest.approx((one.estimate, one.se), rel=1e-5)


def test_groups_with_one_arm_change_the_question():
    data = firms(count=200, size=4)
    mixed = data.groupby("firm")["d"].transform("mean") % 1 > 0
    result = fit(data, fixed_effects="firm", method="aipw", estimand="ate")
    assert result.n == mixed.sum() and "all units" not in result.summary()
    assert [w.severity for w in result.warnings if w.code == "units-dropped"] == [
        "question-changed"
    ]
    same = fit(data[mixed], fixed_effects="firm", method="aipw", estimand="ate")
    assert same.estimate == pytest.approx(result.estimate) and "units-dropped" not in codes(same)
    with pytest.raises(cn.InputError, match="determined by 'firm'"):
        fit(data.assign(d=data["code"] % 2), fixed_effects="firm")
    with pytest.raises(cn.InputError, match="too many fixed effects"):
        fit(data, fixed_effects=["firm", "year"])


def test_a_few_large_groups_are_labels():
    data = firms(count=5, size=200)
    one, two = (
        fit(data, fixed_effects="code", method="aipw"),
        fit(data, ["a", "firm"], method="aipw"),
    )
    assert (one.estimate, one.se) == pytest.approx((two.estimate, two.se)) and not one.warnings


def test_pairs_without_a_cluster_get_the_paired_error():
    maize = cn.load_dataset("maize")
    result = cn.average_effect(
        maize, "height", "crossed", method="least_squares", fixed_effects="pair"
    )
    differences = (
        maize.pivot(index="pair", columns="crossed", values="height").diff(axis=1).iloc[:, 1]
    )
    assert result.se == pytest.approx(differences.std(ddof=0) / 15**0.5)


@pytest.mark.parametrize("method", ["doubly_robust", "least_squares", "ipwra"])
def test_fixed_effects_meet_the_other_options(method):
    data = firms(count=80).assign(north=lambda t: t["b"] > 0, top=lambda t: t["y"] > 1)
    result = fit(data, fixed_effects="firm", method=method, survey_weights="w", trim=0.05)
    table = result.group_effects("north")
    assert (abs(table["estimate"] - [1, 1, 0]) < 3 * table["se"]).all()
    assert 0 < result.confounding(like="a", times=0.5)["max_bias"].item() < 2
    risk = cn.average_effect(data, "top", "d", "a", fixed_effects="firm", method=method)
    assert risk.ratio().loc["risk ratio", "ci_low"] > 1


@pytest.mark.parametrize("count, size", [(60, 30), (6, 300)])
def test_a_conditional_effect_needs_no_group_to_predict(count, size):
    data = firms(count=count, size=size).assign(y=lambda t: t["y"] + t["d"] * t["b"])
    result = cn.conditional_effect(data, "y", "d", ["a", "b"], fixed_effects="firm")
    assert abs(result.estimate - 1) < 3 * result.se and list(result.basis.index) == ["a", "b"]
    predicted = result.predict(pd.DataFrame({"a": 0.0, "b": [-1.0, 1]}))["estimate"]
    assert predicted.tolist() == pytest.approx([0, 2], abs=0.35)
    assert len(result.group_effects("year", 2)) == 3 and result.robustness_value() > 0


def test_matching_and_honest_errors_do_not_collapse():
    data = firms(count=40, size=25)
    columns = data, "y", "d", ["a", "firm"]
    norm = cn.suggest_norm(*columns, additive=True)
    honest = cn.honest_effect(*columns, cluster="firm", additive=True, metric=norm, lipschitz=1)
    assert honest.se > 0.05 and cn.matching_effect(*columns, cluster="firm").se > 0.05


def test_an_adjustment_is_not_distorted_by_exact_cells():
    data = firms(count=1500, size=3).assign(y=lambda t: t["y"] + 3 * np.sin(t["code"]))
    data = data.assign(a=data["a"] + np.sin(data["code"]))
    options = dict(exact="firm", unmatched="drop", bias_adjust=True)
    assert "leftover-bias" in codes(cn.matching_effect(data, "y", "d", "a", **options))
    result = cn.matching_effect(data, "y", "d", "a", cluster="firm", **options)
    assert abs(result.estimate - 1) < 3 * result.se


def test_an_identifier_draws_a_warning_and_a_quantity_none():
    data = firms(size=100).assign(
        y=lambda t: t["y"] + 3 * t["d"].groupby(t["code"]).transform("mean")
    )
    assert "identifier" in codes(fit(data, ["a", "code"], method="least_squares"))
    assert "identifier" in codes(
        fit(data.assign(k=data["code"] * 7), "k", cluster="firm", method="ipw")
    )
    assert "identifier" in codes(fit(data.assign(person_id=data.index), "person_id", method="ipw"))
    smooth = data.assign(age=(50 + 8 * data["a"]).round())
    assert "identifier" not in codes(fit(smooth, "age", method="least_squares"))
    with pytest.raises(cn.InputError, match="fixed_effects=") as refusal:
        fit(firms(count=1200, size=3).astype({"code": "category"}), "code")
    assert "convert" not in str(refusal.value).lower()


def test_least_squares_with_strata_estimates_the_estimand():
    star = cn.load_dataset("star")
    for estimand in ("att", "ate"):
        options = dict(strata="school", estimand=estimand)
        result = cn.average_effect(star, "score", "small", method="least_squares", **options)
        assert result.estimate == pytest.approx(
            cn.average_effect(star, "score", "small", **options).estimate
        )
        assert f"estimates the {estimand.upper()}" in result.notes[0]


def test_strata_that_were_not_randomized_draw_a_warning():
    data = firms(size=50)
    (warning,) = [w for w in fit(data, strata="firm", method="aipw").warnings if "random" in w]
    assert "'a'" in warning and "survey_strata=" in warning and "fixed_effects=" in warning
    assert "not-randomized" not in codes(fit(data, "b", strata="firm", method="aipw"))


# From svyglm in R's survey 4.1.1: the whole sample, those with a > 0, and each row as its own unit.
SURVEY = {
    0: [(2.080636303, 0.40702786), (2.036836257, 0.3828211951), (2.080636303, 0.2529650736)],
    1: [(1.438895608, 0.2616719087), (1.857869803, 0.3231302696), (1.438895608, 0.2051488545)],
    2: [(1.942211049, 0.20462229), (2.237900292, 0.4198216511), (1.942211049, 0.2271126511)],
    3: [(1.720645285, 0.3226241579), (1.621835551, 0.3704446718), (1.720645285, 0.3135757722)],
}


@pytest.mark.parametrize("number", SURVEY)
def test_random_surveys_equal_r(number):
    data = pd.read_csv(Path(__file__).with_name("samples") / "survey_designs.csv")
    data = data[data["design"] == number]
    part = data.assign(w=data["w"] * (data["a"] > 0))
    for table, unit, expected in zip((data, part, data), ("unit", "unit", None), SURVEY[number]):
        design = dict(survey_weights="w", survey_strata="stratum", cluster=unit)
        result = fit(table, ["a", "label"], method="least_squares", **design)
        assert (result.estimate, result.se) == pytest.approx(expected, rel=1e-8)
        units = len(data[["stratum", "unit"]].drop_duplicates()) if unit else len(data)
        assert result.degrees_of_freedom == units - data["stratum"].nunique()


def test_nhanes_equals_r():
    people = pd.read_csv(outside_file("nhanes.csv"))
    people = people.assign(woman=people["RIAGENDR"] == 2, first=people["race"] == 1)
    design = dict(survey_weights="WTMEC2YR", survey_strata="SDMVSTRA", cluster="SDMVPSU")
    others = people.assign(WTMEC2YR=people["WTMEC2YR"] * (people["race"] == 4))
    for table, treatment, covariates, expected in [
        (people, "woman", cn.terms("agecat + C(race)"), (0.02013197, 0.00791516)),
        (people, "first", [], (-0.01256492, 0.00904142)),
        (others, "woman", [], (-0.02536024, 0.03705146)),
    ]:
        options = dict(method="least_squares", missing="drop", **design)
        result = cn.average_effect(table, "HI_CHOL", treatment, covariates, **options)
        assert (result.estimate, result.population_se) == pytest.approx(expected, abs=1e-8)


def test_a_stratum_with_one_unit_is_refused_with_the_choices():
    data = firms().assign(region=lambda t: (t["code"] + 1) // 2)
    with pytest.raises(cn.InputError, match="single sampling unit.*weight of zero.*merge"):
        fit(data, survey_strata="region", cluster="firm")


def plain_optimum(data, estimand, lipschitz):
    "The least worst-case RMSE for a weighted target, with noise of variance 1."
    import cvxpy as cp

    target = data["w"].to_numpy() * {"att": data["d"], "atc": 1 - data["d"], "ate": 1}[estimand]
    distances = np.abs(data[["a", "b"]].to_numpy()[:, None] - data[["a", "b"]].to_numpy()).sum(
        axis=2
    )
    plan = cp.Variable(distances.shape, nonneg=True)
    arms = [np.flatnonzero(data["d"] == arm) for arm in (0, 1)]
    bias = lipschitz * cp.sum(cp.multiply(plan, distances))
    rules = [cp.sum(plan[rows], axis=0) == np.asarray(target / target.sum()) for rows in arms]
    return cp.Problem(cp.Minimize(cp.norm(cp.hstack([bias, cp.sum(plan, axis=1)]))), rules).solve()


@pytest.mark.parametrize("estimand", ["att", "ate", "atc"])
def test_the_weighted_honest_optimum_is_the_plain_one(estimand):
    data = firms(count=4, size=10).assign(w=lambda t: np.exp(t["b"]) * (t.index > 2))
    options = dict(metric=cn.WeightedNorm({"a": 1, "b": 1}), lipschitz=0.3, estimand=estimand)
    columns = data, "y", "d", ["a", "b"]
    result = cn.honest_effect(*columns, sigma2=1, survey_weights="w", **options)
    assert result.worst_rmse == pytest.approx(plain_optimum(data, estimand, 0.3), rel=1e-4)
    audited = cn.honest_interval(*columns, weights=result, survey_weights="w", **options)
    assert audited.max_bias == pytest.approx(result.max_bias, rel=1e-6)
    matched = cn.honest_matching(*columns, matches=1, survey_weights="w", **options)
    again = cn.honest_interval(*columns, weights=matched.weights, survey_weights="w", **options)
    assert again.max_bias == pytest.approx(matched.max_bias)


@pytest.mark.parametrize("shape", [{}, {"additive": True}, {"linear": True}, {"monotone": "a"}])
def test_honest_weights_choose_the_target_in_every_class(shape):
    data = firms(count=1, size=150).assign(w=lambda t: np.exp(t["b"]))
    data["y"] = data["a"] + data["d"] * data["b"]
    options = dict(metric=cn.WeightedNorm({"a": 1, "b": 1}), lipschitz=1, **shape)
    one, two = (
        cn.honest_effect(table, "y", "d", ["a", "b"], survey_weights="w", **options)
        for table in (data, data.assign(w=data["w"] * 1000))
    )
    truth = np.average(data["b"], weights=data["w"] * data["d"])
    assert abs(one.estimate - truth) <= one.max_bias + 1e-4 < truth - data["b"].mean()
    assert two.estimate == pytest.approx(one.estimate, rel=1e-4)


def test_clean_groups_draw_no_warning():
    with warnings.catch_warnings(action="error"):
        assert not fit(firms(size=50), fixed_effects="firm").warnings
