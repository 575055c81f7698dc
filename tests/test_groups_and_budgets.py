"""Groups from any column, and targeting with unit costs and a budget."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_covers
from numpy.testing import assert_allclose
from scipy.stats import norm
from test_releases import stored

import causal_notebooks as cn
from causal_notebooks.vcate import gains
from causal_notebooks.vcate.questions import gain_bound
from causal_notebooks.vcate.splits import Trial


@cache
def trial(n=1200):
    "The effect is `x`, plus 2 for men. The rows' labels are not their positions."
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "d": rng.integers(2, size=n)}, rng.permutation(n))
    data["sex"], data["ward"] = rng.choice(["f", "m"], n), rng.integers(1, 4, n)
    data["price"] = rng.uniform(0, 2, n)
    data["y"] = data["d"] * (data["x"] + 2 * (data["sex"] == "m")) + rng.normal(size=n)
    return data


def variance(data, covariates=("x", "sex"), **options):
    return cn.effect_variance(data, "y", "d", covariates, learner="linear", splits=3, **options)


def conditional(data, covariates=("x", "sex"), **options):
    return cn.conditional_effect(data, "y", "d", covariates, **options)


def kernel(data, covariates=("x", "sex"), **options):
    return conditional(data.head(300), covariates, variant="kernel", draws=50, **options)


@pytest.mark.parametrize(
    "fit, covariates",
    [(variance, ["x", "sex"]), (variance, "x"), (conditional, "x"), (kernel, ["x", "sex"])],
)
def test_a_label_gets_its_effects_and_their_difference(fit, covariates):
    data = trial().assign(y=lambda t: t["y"].mask(t.index % 9 == 0))
    result = pickle.loads(pickle.dumps(fit(data, covariates, missing="drop")))
    table = result.group_effects(by="sex")
    assert table.index.tolist() == ["f", "m", "m - f"]
    assert table.columns.tolist() == ["estimate", "se", "ci_low", "ci_high"]
    assert (abs(table["estimate"] - [0, 2, 2]) < 3 * table["se"]).all() and table["se"].max() < 0.3
    assert result.group_effects(3).index.tolist() == [1, 2, 3, "top - bottom"]


def test_the_groups_are_the_plain_means_of_the_scores():
    data = trial()
    result = conditional(data, learner="linear")
    scores, table = result.unit_effects.groupby(data["ward"]), result.group_effects(by="ward")
    assert table.index.tolist() == [1, 2, 3, "2 - 1", "3 - 1"]
    assert_allclose(table["estimate"], [*scores.mean(), *(scores.mean() - scores.mean()[1])[1:]])
    assert_allclose(table["se"].iloc[:3], scores.sem(), rtol=0.01)
    assert_allclose(table.loc["3 - 1", "se"], np.hypot(*scores.sem()[[1, 3]]), rtol=0.01)


def test_every_kind_of_column_makes_groups():
    data = trial().assign(
        flag=lambda t: t["x"] > 0,
        gappy=lambda t: t["sex"].mask(t["ward"] == 1),
        counted=lambda t: t["ward"].astype("Int64").mask(t["price"] > 1.5),
        size=lambda t: pd.cut(t["x"], [-9, 0, 9], labels=["small", "large"]),
        day=lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta(t["ward"], "D"),
    )
    result = variance(data)
    for by, groups, names in [
        ("flag", 5, [False, True, "True - False"]),
        ("gappy", 5, ["f", "m", "(missing)", "m - f"]),
        ("counted", 5, [1, 2, 3, "(missing)", "2 - 1", "3 - 1"]),
        ("size", 5, ["small", "large", "large - small"]),
    ]:
        assert result.group_effects(groups, by).index.tolist() == names
    assert result.group_effects(by="day").index[0] == "2020-01-02"
    assert result.group_effects(4, by="x").index[-1] == "top - bottom"


def test_columns_that_make_no_sound_groups_say_why():
    data = trial().assign(one=1, name=lambda t: "p" + t.index.astype(str))
    data["site"] = np.where(np.arange(len(data)) < 4, "tiny", "main")
    result = variance(data)
    for by, cause in [
        ("y", "is the outcome"),
        ("d", "both arms"),
        ("one", "fewer than two values"),
        ("name", "1,200 groups"),
        ("sexx", "no column 'sexx'"),
    ]:
        with pytest.raises(cn.InputError, match=cause):
            result.group_effects(by=by)
    with pytest.warns(cn.InferenceWarning, match="'site' is 'tiny'"):
        result.group_effects(by="site")
    with pytest.warns(cn.InferenceWarning, match="'ward' is not a covariate"):
        kernel(data).group_effects(by="ward")
    with pytest.raises(cn.InputError, match="did not keep its table"):
        stored("0.2.0", "conditional_default").group_effects(by="sex")


def test_a_constant_column_of_costs_and_a_full_budget_change_nothing():
    result = variance(trial().assign(price=0.5))
    assert_allclose(result.targeting("price", budget=1), result.targeting(0.5))


@pytest.mark.parametrize("less_is_better", [False, True])
def test_the_rule_gives_the_budget_to_the_largest_net_benefits(less_is_better):
    sign = -1 if less_is_better else 1
    data = trial().assign(y=lambda t: sign * t["y"])
    options = {"budget": 0.2, "less_is_better": less_is_better, "return_rule": True}
    gain, rule = variance(data).targeting("price", **options)
    net = data["x"] + 2 * (data["sex"] == "m") - data["price"]
    best = 0.2 * (net.nlargest(240).mean() - max(net.mean(), 0))
    assert gain["ci_low"] < best < gain["ci_high"] and best < gain["upper_bound"]
    assert_allclose(gain["share_treated"], 0.2)
    rule = pickle.loads(pickle.dumps(rule))
    predicted = rule.predict(data)
    own = sign * predicted["effect"] - data["price"]
    assert set(data.index[predicted["treat"]]) == set(own.nlargest(240).index)
    assert rule(data.assign(price=-9)).sum() == 240 and not rule(data.assign(price=9)).any()
    assert rule(data.loc[[own.idxmax()]]).item() and not rule(data.loc[[own.idxmin()]]).item()
    assert "20%" in repr(rule)


def test_tied_units_share_the_last_places():
    gain, rule = variance(trial(), "sex").targeting(budget=0.2, return_rule=True)
    assert_allclose(gain["share_treated"], 0.2)
    assert trial()["sex"][rule(trial())].tolist() == ["m"] * 240


def test_bad_costs_and_budgets_are_refused():
    result = variance(trial().assign(gappy=lambda t: t["price"].mask(t.index == 3)))
    for cost, budget, cause in [
        ("gappy", None, "needs a cost"),
        ("sex", None, "must be numeric"),
        ("y", None, "is the outcome"),
        (0, 20, "must be a share"),
        (0, 0, "must be a share"),
    ]:
        with pytest.raises(cn.InputError, match=cause):
            result.targeting(cost, budget=budget)
    with pytest.warns(cn.InferenceWarning, match="too few"):
        result.targeting(budget=0.005)


@pytest.mark.parametrize("ate", [-2, -0.3, 0, 0.3, 2])
@pytest.mark.parametrize("budget", [0.1, 0.5, 0.9, 1])
def test_the_bound_is_the_best_over_every_share_in_the_budget(ate, budget):
    shares = np.linspace(0, budget, 100_001)
    best = np.max(shares * ate + np.sqrt(shares * (1 - shares))) - budget * max(ate, 0)
    assert_allclose(gain_bound(1, ate, budget), best, atol=1e-6)


def test_one_folds_error_allows_for_the_estimated_cutoff():
    def errors(rng, n=1000):
        effect, d = 3 + rng.normal(size=n), rng.random(n) < 0.5
        data = Trial(d * effect + 0.3 * rng.normal(size=n), d, np.full(n, 0.5))
        found = gains.rule_gains(gains.Fold.of(data, np.zeros(n), effect, np.arange(n)), 0, 0.2)[1]
        return (found.estimate - norm.pdf(norm.isf(0.2)) - [0.6, 0]) / found.se

    z = np.array([errors(np.random.default_rng(run)) for run in range(400)])
    assert_covers(np.mean(abs(z) < 1.96, axis=0).min(), 400)
    assert z.std(axis=0).min() > 0.85
