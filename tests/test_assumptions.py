"""Assumptions that the data can refute draw a warning, and sound studies draw none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import warns

import causal_notebooks as cn

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")


def people(n=1500, selection=0.8, seed=0):
    "`a` confounds, `b` moves the outcome alone, and the effect is 1."
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    data["d"] = 1 * (rng.logistic(size=n) < selection * data["a"])
    return data.assign(y=data["a"] + data["b"] + data["d"] + rng.normal(size=n))


def with_gaps(data, column, every=3):
    return data.assign(**{column: data[column].mask(data.index % every == 0)})


def said(result, words):
    return any(words in warning for warning in result.warnings)


def average(data, **options):
    return cn.average_effect(data, "y", "d", ["a", "b"], missing="indicator", **options)


@pytest.mark.parametrize("call", [cn.matching_effect, cn.conditional_effect, cn.average_effect])
def test_gaps_in_a_confounder_draw_a_warning(call):
    result = call(with_gaps(people(), "a"), "y", "d", ["a", "b"], missing="indicator")
    assert said(result, "'a' is missing in 500 of 1,500 rows")


@pytest.mark.parametrize("labels", [["low", "high"], ["low", "middle", "high"]])
def test_so_do_gaps_in_a_label(labels):
    data = people().assign(a=lambda t: pd.qcut(t["a"], len(labels), labels))
    assert said(average(with_gaps(data, "a"), method="regression"), "'a' is missing")


def test_harmless_gaps_draw_none():
    proxy = people().assign(b=lambda t: t["a"] + np.random.default_rng(1).normal(size=len(t)))
    known = people().assign(p=lambda t: 1 / (1 + np.exp(-0.8 * t["a"])))
    for data, options in [
        (with_gaps(people(), "b"), {}),
        (with_gaps(proxy, "b"), {}),
        (with_gaps(people(), "a", every=500), {}),
        (with_gaps(people(selection=0), "a"), {}),
        (with_gaps(known, "a"), {"propensity": "p"}),
    ]:
        assert not warns(average(data, method="aipw", **options), "unrecorded-confounder")


def test_balance_describes_recorded_values():
    data = with_gaps(people(), "a").assign(later=lambda t: t["a"])
    data["treated only"] = data["b"].where(data["d"] == 1)
    result = average(data, method="ipw")
    table = result.balance(["later", "treated only"], squares=True)
    controls = data.assign(weight=result.weights).query("d == 0").dropna(subset="a")
    means = controls["a"].mean(), np.average(controls["a"], weights=controls["weight"])
    for name in ("a", "later"):
        assert_allclose(table.loc[name, ["mean_control_before", "mean_control_after"]], means)
    assert_allclose(table.loc["a^2", "mean_control_before"], np.mean(controls["a"] ** 2))
    assert table.loc["treated only"].isna().all()
    assert table.loc["treated only missing", "mean_control_before"] == pytest.approx(1)
    heights = result.plot_covariate("a").patches[0].get_data().values
    assert heights.sum() == pytest.approx(1) and heights.max() < 0.2  # No spike at the mean.


def test_a_profile_describes_recorded_values():
    data = people(selection=0).assign(y=lambda t: t["y"] + 3 * t["d"] * t["a"], c=lambda t: t["a"])
    data = with_gaps(data, "c", 2).assign(top=lambda t: t["a"].where(t["a"] > 0))
    result = cn.effect_variance(data, "y", "d", ["a", "b"], learner="linear", splits=3)
    table = result.profile(["a", "c"])
    assert_allclose(table.loc["c", "estimate"], table.loc["a", "estimate"], rtol=0.05)
    assert table.loc["c", "se"] > table.loc["a", "se"]
    with pytest.warns(cn.InferenceWarning, match="'top' is missing for nearly all"):
        result.profile("top")


@pytest.mark.parametrize("call", [cn.effect_variance, cn.linear_effect_variance])
def test_a_treatment_that_was_not_randomized_draws_a_warning(call):
    data = people().assign(site=lambda t: t.index % 4)
    options = {"splits": 1} if call is cn.effect_variance else {}
    assert said(call(data, "y", "d", "a", **options), "not look randomized: 'a'")
    assert said(call(data, "y", "d", "a", strata="site", **options), "within the strata")


def test_strata_that_explain_the_treatment_draw_none():
    data, rng = people(), np.random.default_rng(1)
    data["site"] = data["a"] > 0
    data["d"] = rng.random(len(data)) < 0.3 + 0.4 * data["site"]
    assert warns(cn.linear_effect_variance(data, "y", "d", "a"), "not-randomized")
    assert not cn.linear_effect_variance(data, "y", "d", "a", strata="site").warnings


@pytest.mark.parametrize("shape, missed", [("a**2", True), ("a * b", True), ("a", False)])
def test_a_learner_that_misses_variation_draws_a_warning(shape, missed):
    data = people(selection=0).eval(f"y = y + d * {shape}")
    result = cn.effect_variance(data, "y", "d", ["a", "b"], splits=2)
    assert warns(result, "missed-variation") == missed


def test_kang_and_schafers_design_draws_a_warning_and_uneven_noise_does_not():
    data = cn.designs.kang_schafer(np.random.default_rng(1), 1000).data
    assert warns(cn.conditional_effect(data, "y", "d", cn.designs.names(4)), "missed-pattern")
    noise = np.random.default_rng(1).normal(size=1500)
    uneven = people().assign(y=lambda t: t["a"] + t["d"] + np.exp(abs(t["a"])) * noise)
    assert not warns(cn.conditional_effect(uneven, "y", "d", ["a", "b"]), "missed-pattern")


def test_alike_people_are_not_copies_and_real_copies_are_not_ordered_deleted():
    rng = np.random.default_rng(0)
    age, ward = rng.integers(18, 90, 8000), rng.integers(30, size=8000)
    voters = pd.DataFrame({"a": age, "b": age // 2 * 30 + ward, "d": rng.random(8000) < 0.2})
    voters["y"] = rng.random(8000) < (age - 15) / 80
    assert not warns(average(voters, method="regression"), "repeated-rows")
    merged = pd.concat([people(), people().head(300)], ignore_index=True)
    assert said(average(merged, method="regression"), "If they are different units, keep them")


def test_the_summary_says_how_a_column_was_read():
    data = people(300).assign(y=lambda t: pd.to_timedelta(t["y"], "h"))
    data["b"] = (data.index % 7).astype(str)
    notes = " ".join(average(data, method="regression").notes)
    assert "the effect is in days" in notes and "'b' was read as numbers" in notes


@pytest.mark.parametrize("fitted, new", [(float, int), (int, float), (float, str)])
def test_a_whole_number_label_is_known_however_it_is_stored(fitted, new):
    data = people(300, 0).assign(ward=lambda t: pd.Categorical((t.index % 3).astype(fitted)))
    result = cn.effect_variance(data, "y", "d", ["a", "ward"], learner="linear", splits=1)
    rule = result.targeting(1, return_rule=True)[1]
    again = data.assign(ward=(data.index % 3).astype(new))
    pd.testing.assert_frame_equal(rule.predict(again), rule.predict(data))


@pytest.mark.parametrize("call", [cn.average_effect, cn.matching_effect])
def test_uneven_survey_weights_are_blamed_on_the_survey(call):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 2)), columns=["y", "a"]).assign(d=[1, 0] * 300)
    with pytest.warns(cn.InferenceWarning, match="The survey weights are that uneven"):
        call(data.assign(w=[30] + [1] * 599), "y", "d", "a", survey_weights="w")
