"""Warnings have codes, one cause draws one of them, and no table goes round the checks."""

import copy
import inspect
import os
import pickle
import subprocess
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import codes, warns
from scipy.special import expit
from test_releases import stored

import causal_notebooks as cn
from causal_notebooks.app.cli import COMMANDS, main

X = ["a", "b", "sex"]


def people(n=800, selection=0.5, seed=0):
    rng = np.random.default_rng(seed)
    a, b, noise = rng.normal(size=(3, n))
    d = 1 * (rng.logistic(size=n) < selection * a)
    columns = dict(a=a, b=b, d=d, y=a + b + d * (1 + a) + noise, sex=rng.choice(["f", "m"], n))
    return pd.DataFrame(columns).assign(pair=np.arange(n) // 2)


def fit(data, covariates=X, **options):
    return cn.average_effect(data, "y", "d", covariates, **options)


CALLS = {
    "default": fit,
    "aipw": lambda data: fit(data, method="aipw", estimand="ate"),
    "conditional": lambda data: cn.conditional_effect(data, "y", "d", X, dimension=1),
    "variance": lambda data: cn.effect_variance(data, "y", "d", X, learner="linear", splits=2),
    "matching": lambda data: cn.matching_effect(data, "y", "d", X),
    "honest": lambda data: cn.honest_effect(data, "y", "d", X, metric="euclidean", lipschitz=1),
    "paired": lambda data: cn.paired_effect(data, "y", "d", pair="pair"),
}
WITH_GROUPS = list(CALLS)[:4]


@cache
def binary_trial(name):
    data = people(600).assign(d=np.arange(600) % 2)
    return CALLS[name](data.assign(y=1 * (data["b"] + 2 * data["a"] * data["d"] > data["y"] / 4)))


def test_a_warning_is_a_string_with_a_code_and_a_severity():
    with pytest.warns(cn.InferenceWarning) as raised:
        result = fit(people(selection=3), method="ipw", estimand="ate", trim=0.001)
    assert [str(each.message) for each in raised] == list(result.warnings)
    assert [each.message.code for each in raised] == codes(result)
    assert all(each.filename == __file__ for each in raised)
    assert [w.severity for w in result.warnings[-2:]] == ["may-miss", "question-changed"]
    for clone in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert clone.warnings == result.warnings and codes(clone) == codes(result)


def test_a_filter_can_name_a_code():
    with warnings.catch_warnings(action="error", category=cn.InferenceWarning):
        warnings.filterwarnings("ignore", ".*units-dropped")
        assert codes(fit(people(), method="ipwra", trim=0.3)) == ["units-dropped"]


def test_one_cause_draws_one_warning_that_names_its_covariate():
    result = fit(people(selection=3), method="ipwra", estimand="ate")
    (warning,) = result.warnings
    assert warning.code == "poor-overlap" and "'a'" in warning
    assert set(result.checks().query("not passed")["check"]) == {"poor-overlap", "heavy-weights"}


@pytest.mark.parametrize("name", CALLS)
def test_every_method_lists_the_shared_checks(name):
    table = binary_trial(name).checks()
    assert list(table) == ["check", "passed", "severity", "message"]
    shared = {"missing-code", "repeated-rows", "few-events", "no-overlap", "heavy-weights"}
    assert shared <= set(table.query("passed")["check"])


@pytest.mark.parametrize("name", CALLS)
def test_every_table_of_intervals_carries_its_warnings(name):
    result = binary_trial(name)
    arguments = {"group_effects": ["sex"], "confounding": [0.1, 0.1], "sensitivity": [1]}
    arguments["predict"] = [people(5)]
    tables = [getattr(result, "means", result.tidy())]
    for method, function in inspect.getmembers(type(result), inspect.isfunction):
        if method in ("survival_curves", "attrition_bounds"):  # These need other outcomes.
            continue
        if method[0] != "_" and "ci_low" in (function.__doc__ or "") or method == "sensitivity":
            tables.append(function(result, *arguments.get(method, [])))
    assert len(tables) > 3
    assert all(set(result.warnings) <= set(table.attrs["warnings"]) for table in tables)


def test_a_stored_warning_keeps_its_text_and_gains_a_code():
    results = [stored("0.3.0-oldest", name) for name in ("average_trimmed", "honest", "matching")]
    found = [warning for result in results for warning in result.warnings]
    assert found and all(w.code == "uncoded" and not w.endswith("]") for w in found)
    assert len(results[0].checks()) == len(results[0].warnings)
    assert "that trimming kept" in " ".join(results[0].summary().split())


@pytest.mark.parametrize("name", WITH_GROUPS)
def test_a_group_with_no_events_is_named_once(name):
    data = people(selection=0).assign(y=lambda t: 1 * ((t["y"] > 0.5) & (t["sex"] == "f")))
    result = CALLS[name](data)
    with pytest.warns(cn.InferenceWarning, match="Where 'sex' is 'm', few events") as raised:
        result.group_effects("sex")
    assert [each.message.code for each in raised] == ["few-events"]


@pytest.mark.parametrize("name", WITH_GROUPS[:3])
def test_a_group_with_no_overlap_warns(name):
    data = people(1500).assign(d=lambda t: np.where(t["sex"] == "m", 1 * (t["a"] > 0), t["d"]))
    told = CALLS[name](data).group_effects("sex").attrs["warnings"]
    assert any(w.startswith("Where 'sex' is 'm'") and "overlap" in w.code for w in told)


@pytest.mark.parametrize("name", WITH_GROUPS)
def test_clean_groups_draw_no_warning(name):
    assert codes(CALLS[name](people(2000, selection=0)).group_effects("sex")) == []


def test_a_group_with_one_arm_is_left_out_with_a_warning():
    data = people(selection=0).assign(site=lambda t: t["sex"].mask(t.index < 1, "a first site"))
    table = fit(data, method="ipwra").group_effects("site")
    assert table.index.tolist() == ["f", "m", "m - f"] and codes(table) == ["omitted-rows"]


@pytest.mark.parametrize("method", ["regression", "ipwra", "aipw"])
def test_weights_sum_to_one_when_an_arm_lacks_a_label(method):
    data = people().assign(
        job=lambda t: np.where((t.index < 20) & (t["d"] == 1), "diver", t["sex"])
    )
    weights = fit(data, ["a", "job"], method=method).weights
    assert_allclose(weights.groupby(data["d"]).sum(), [-1, 1])


@pytest.mark.parametrize("tiny", [0, 1e-14])
def test_weights_near_zero_pick_a_subpopulation(tiny):
    data = people().assign(w=lambda t: np.where(t["sex"] == "f", 1 + t["b"] ** 2, tiny))
    whole, part = (
        fit(t, method="ipw", survey_weights="w") for t in (data, data.query("sex == 'f'"))
    )
    assert_allclose([whole.estimate, whole.se], [part.estimate, part.se], rtol=1e-6)


@pytest.mark.parametrize("given", [None, "e"])
def test_the_overlap_error_is_the_efficient_one(given):
    rng = np.random.default_rng(0)
    a = rng.normal(size=8000)
    e = expit(1.5 * a)
    d, noise, effect = 1 * (rng.random(8000) < e), rng.normal(size=8000), 1 + 6 * a
    data = pd.DataFrame({"a": a, "e": e, "d": d, "y": a + d * effect + noise})
    influence = ((d - e) * noise + (d - e) ** 2 * (effect - 1)) / np.sum(e * (1 - e))
    result = fit(data, "a", estimand="ato", propensity=given)
    assert_allclose(result.population_se, np.linalg.norm(influence), rtol=0.05)


@pytest.mark.parametrize("method", ["doubly_robust", "least_squares", "ipw", "regression"])
def test_a_treatment_that_the_covariates_determine_is_refused(method):
    data = people().assign(site=lambda t: (t.index % 8).astype(str) + "x", d=lambda t: t.index % 2)
    with pytest.raises(cn.InputError, match="determined by 'site'"):
        fit(data, ["a", "site"], method=method)


def test_skew_that_cancels_in_the_effect_is_kept_with_the_means():
    data = people(200).assign(d=[0, 1] * 100, y=np.repeat(np.exp(people(100)["y"] / 2), 2).values)
    result = fit(data, ())
    assert not result.warnings and codes(result.means) == ["long-tail"]
    assert "For the mean of the arm 'control', 'treated'" in " ".join(result.notes)


def test_least_squares_means_are_the_targets_margins():
    data = people()
    result = fit(data, ["a", "b"], method="least_squares", estimand="att")
    assert_allclose(result.means.loc["treated", "estimate"], data.query("d == 1")["y"].mean())


def test_least_squares_with_a_dummy_for_each_cluster_is_not_called_biased():
    rng, firm = np.random.default_rng(1), np.arange(2400) // 8
    level, a = rng.normal(size=300)[firm], rng.normal(size=2400)
    d = 1 * (level + rng.normal(size=2400) > 0)
    data = pd.DataFrame({"firm": pd.Categorical(firm), "a": a, "d": d})
    data["y"] = d + 2 * level + a + rng.normal(size=2400)
    result = fit(data, ["a", "firm"], cluster="firm", method="least_squares")
    assert codes(result) == ["units-dropped"]  # Some firms have one arm.


def test_a_pair_beyond_the_limit_on_arms_says_so():
    data = people(1400).assign(d=np.repeat(range(7), [230, 220, 210, 200, 190, 180, 170]))
    joint, apart = (fit(data, "b", treated=arm, control=0, learner="linear") for arm in (5, 6))
    assert "on its own" in " ".join(apart.notes) and "on its own" not in " ".join(joint.notes)


def test_an_option_that_is_not_used_gets_a_note():
    result = fit(people(), "b", propensity_covariates=["a", "b"], method="entropy")
    assert "propensity_covariates" in " ".join(result.notes) and warns(result, "leftover-bias")


def test_only_least_squares_calls_its_robustness_a_share_of_the_treatment():
    for method, words in [("least_squares", "both the treatment"), ("ipw", "effective sample")]:
        assert words in " ".join(fit(people(), method=method).summary().split())


def test_an_impossible_default_multiple_loses_only_its_row():
    result = fit(people().assign(y=lambda t: t["y"] - 0.25 * t["b"]), method="aipw")
    table = result.confounding(like="b")
    assert 0 < len(table) < 3 and warns(table, "omitted-rows")


def test_written_weights_that_use_the_outcome_are_marked(tmp_path, capsys):
    people(300).to_csv(source := tmp_path / "in.csv", index=False)
    names = ["--outcome", "y", "--treatment", "d", "--covariates", "a", "b"]
    for method in ("doubly_robust", "ipw"):
        out = str(tmp_path / f"{method}.csv")
        main(["average", str(source), *names, "--method", method, "--write-weights", out])
        assert main(["audit", out, *names, "--additive", "--weight-column", "effect_weight"]) == 0
        assert ("outcome-weights" in capsys.readouterr().out) == (method == "doubly_robust")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_argument_has_a_flag_with_help(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    for name in inspect.signature(getattr(cn, COMMANDS[command][0])).parameters:
        assert name in ("data", "progress") or f"--{name.replace('_', '-')}" in text
    assert "One minus the confidence level" in " ".join(text.split())


def test_a_series_of_results_and_pairs_named_by_dates():
    results = pd.Series(
        {sex: fit(rows, "a", method="ipw") for sex, rows in people().groupby("sex")}
    )
    assert cn.compare(results).index.tolist() == ["f", "m"]
    data = people(40).assign(d=[0, 1] * 20, day=np.repeat(pd.date_range("2024", periods=20), 2))
    data.loc[5, "y"] = np.nan
    assert cn.paired_effect(data, "y", "d", pair="day", missing="drop").pairs == 19


def test_the_answers_need_no_compilation():
    code = (
        "import causal_notebooks as cn; data = cn.load_dataset('nsw').iloc[::20];"
        "columns = data, 're78', 'treated', ['age', 're75'];"
        "print(round(cn.honest_effect(*columns, metric='standardized', lipschitz=1).estimate, 6),"
        "round(cn.matching_effect(*columns, replace=False, algorithm='optimal').estimate, 6))"
    )
    plain, compiled = (
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | extra, capture_output=True, check=True
        ).stdout
        for extra in ({"NUMBA_DISABLE_JIT": "1"}, {})
    )
    assert plain == compiled
