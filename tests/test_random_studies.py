"""Studies with traits and options drawn at random: coverage, and identities that must hold."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from random_studies import AVERAGES, COVARIATES, analyse, draw_study, judge
from scipy.stats import binom

import causal_notebooks as cn

QUICK = range(120)
UNSEEN = ("by censoring", "outcomes, selectively")
DRAWS = [(number, *draw_study(number)) for number in range(400)]


def draws(count, wanted):
    chosen = [
        pytest.param(t, data, id=str(k)) for k, t, data in DRAWS if t.rows < 2000 and wanted(t)
    ]
    assert len(chosen) >= count
    return pytest.mark.parametrize("t, data", chosen[:count])


def answers(t, data):
    "The estimate and its error, and the same for groups where the method has them."
    try:
        result = analyse(t, data)
        rows = result.tidy().query(f"quantity == '{t.estimand}'")
        if hasattr(result, "group_effects") and t.grouping != "pairs":
            rows = pd.concat([rows, result.group_effects("sex")])
    except cn.InputError as error:
        if "Entropy balancing has no solution" not in str(error):
            raise
        return np.zeros(0)
    return rows[["estimate", "se", "ci_low", "ci_high"]].to_numpy()


def test_each_study_covers_or_says_why():
    studies = pd.DataFrame([judge(number) for number in QUICK]).query("refusal == ''")
    silent = studies[studies["covered_or_warned"].eq(False)]
    assert len(studies) > 0.95 * len(QUICK)
    assert len(silent) <= binom.ppf(0.999, len(studies), 0.05)
    assert (silent["half_lengths_off"] < 2.25).all()  # That is 4.4 standard errors.


@draws(30, lambda t: t.lost != "by censoring")
def test_a_shifted_and_rescaled_outcome(t, data):
    moved = data.assign(y=170 + 3 * data["y"])
    assert_allclose(answers(t, moved), 3 * answers(t, data), rtol=1e-4, atol=1e-6)


@draws(
    12,
    lambda t: t.method in AVERAGES and t.weights.startswith("zero") and "survey" not in t.grouping,
)
def test_rows_of_weight_zero_are_no_rows(t, data):
    assert_allclose(answers(t, data), answers(t, data[data["w"] > 0]), rtol=1e-9)


@draws(
    25, lambda t: t.method not in ("conditional", "variance", "entropy") and t.lost not in UNSEEN
)
def test_the_estimate_is_the_weights_times_the_outcome(t, data):
    result = analyse(t, data)
    assert_allclose(result.weights @ data["y"].fillna(0), result.estimate, atol=1e-9)
    assert_allclose(result.weights.groupby(data["d"]).sum()[[0, 1]], [-1, 1])
    if t.method in AVERAGES:
        assert_allclose(result.means["estimate"].diff().iloc[1], result.estimate, atol=1e-9)


@draws(8, lambda t: t.arms == 3 and t.method != "entropy")
@pytest.mark.parametrize("default", [True, False])
def test_the_contrasts_of_three_arms_add_up(t, data, default):
    t = replace(t, estimand="ate", method="doubly_robust" if default else t.method)
    options = {"method": t.method, "missing": "drop", "survey_weights": "w", "estimand": "ate"}
    options["cluster"] = "g" if t.grouping == "clusters" else None

    def effect(treated, control):
        arms = {"treated": treated, "control": control}
        return cn.average_effect(data, "y", "d", COVARIATES, **arms, **options).estimate

    assert_allclose(effect(1, 0) + effect(2, 1), effect(2, 0), atol=1e-7)
