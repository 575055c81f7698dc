"""`average_effect`: published values, a plain implementation, designs and refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import outside_file
from monte_carlo import FEWEST_RUNS, assert_covers
from numpy.testing import assert_allclose
from plain import warns
from scipy.special import expit, softmax
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression

import causal_notebooks as cn

CLASSICAL = ["least_squares", "regression", "ipw", "ipwra", "aipw", "entropy"]
METHODS = ["doubly_robust", *CLASSICAL]
BIRTH_OUTCOME = ["prenatal1", "mmarried", "mage", "fbaby"]
BIRTH_SCORE = ["mmarried", "mage", "mage2", "fbaby", "medu"]


@pytest.mark.parametrize(
    "method, estimand, estimate, se",
    [
        ("regression", "ate", -239.6392115, 23.824021),
        ("regression", "att", -223.3016508, 22.742195),
        ("ipw", "ate", -230.6886378, 25.815244),
        ("ipw", "att", -225.1772605, 23.664583),
        ("ipwra", "ate", -229.9670779, 26.626676),
        ("ipwra", "att", -223.5452620, 23.794016),
        ("aipw", "ate", -230.9892011, 26.210565),
    ],
)
def test_statas_teffects(cattaneo, method, estimand, estimate, se):
    columns = cattaneo.assign(mage2=cattaneo["mage"] ** 2), "bweight", "mbsmoke", BIRTH_OUTCOME
    result = cn.average_effect(
        *columns, propensity_covariates=BIRTH_SCORE, link="probit", method=method, estimand=estimand
    )
    assert (round(result.estimate, 7), round(result.population_se, 6)) == (estimate, se)
    assert not result.warnings


def test_the_multinomial_logit(cattaneo):
    columns = cattaneo.assign(mage2=cattaneo["mage"] ** 2), "bweight", "msmoke", BIRTH_SCORE
    result = cn.average_effect(
        *columns, method="ipw", estimand="ate", treated="11+ daily", control="0 daily"
    )
    assert (round(result.estimate, 5), round(result.population_se, 5)) == (-238.61884, 34.90683)


def test_weightit_on_lalonde():
    data = pd.read_csv(outside_file("lalonde.csv"))
    columns = data, "re78", "treat", data.columns[1:-1]
    ipw, entropy = (cn.average_effect(*columns, method=m) for m in ("ipw", "entropy"))
    overlap = cn.average_effect(*columns, method="ipw", estimand="ato")
    found = [ipw.estimate, ipw.population_se, ipw.effective_sizes["control"], entropy.estimate]
    found += [entropy.effective_sizes["control"], overlap.estimate]
    assert np.round(found, 4).tolist() == [
        1214.0712,
        798.1546,
        99.8154,
        1273.2618,
        98.4578,
        1242.2006,
    ]
    assert round(overlap.population_se, 3) == 738.749
    assert overlap.balance()["std_diff_after"].abs().max() < 1e-9


def test_hernan_and_robins():
    data = cn.load_dataset("nhefs")
    data = data.join((data[["age", "smokeintensity", "smokeyrs", "wt71"]] ** 2).add_suffix("^2"))
    result = cn.average_effect(
        data, "wt82_71", "qsmk", data.columns[3:], method="ipw", estimand="ate"
    )
    assert (round(result.estimate, 7), round(result.population_se, 7)) == (3.4405354, 0.4870726)


def test_seventy_two_covariates():
    data = pd.read_csv(outside_file("rhc.csv.gz"))
    columns = data, "alive30", "RHC", data.columns.drop(["alive30", "RHC"])
    result = cn.average_effect(*columns, method="ipw", estimand="ate")
    assert (round(result.estimate, 7), round(result.population_se, 7)) == (-0.0592887, 0.0157532)


def study(seed=0, n=300, arms=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    odds = np.outer(data["a"], [0, 0.6, -0.4][:arms])
    data["d"] = (odds + rng.gumbel(size=(n, arms))).argmax(axis=1)
    data["y"] = data["a"] + data["b"] + (data["d"] == 1) * (1 + data["a"]) + rng.normal(size=n)
    return data.assign(w=rng.uniform(0.5, 2, n), sex=rng.choice(["f", "m"], n), g=np.arange(n) // 6)


def fit(data, covariates=("a", "b"), **options):
    return cn.average_effect(data, "y", "d", covariates, **options)


def plain_estimate(data, s, method, estimand):
    """Each formula as a textbook gives it, with survey weights `s`."""
    x, y, d = (
        np.c_[np.ones(len(data)), data[["a", "b"]]],
        data["y"].to_numpy(),
        data["d"].to_numpy(),
    )
    taken, beta = np.eye(d.max() + 1)[d], np.zeros((3, d.max() + 1))
    for _ in range(150):  # A fixed bound on the curvature, which always converges.
        e = softmax(x @ beta, axis=1)
        beta += 2 * np.linalg.solve(x.T * s @ x, x.T * s @ (taken - e))

    def least_squares(x, q):
        return np.linalg.solve(x.T * q @ x, x.T * q @ y)

    if method == "least_squares":
        return least_squares(np.c_[d, x], s * (d < 2))[0] if d.max() == 1 else np.nan
    h = {"ate": 1, "att": e[:, 1], "atc": e[:, 0], "ato": e[:, 0] * e[:, 1] / (e[:, 0] + e[:, 1])}[
        estimand
    ]
    target, means = s * {"att": d == 1, "atc": d == 0}.get(estimand, h), []
    for arm in (0, 1):
        own = s * (d == arm)
        inverse, tilted = own * h / e[:, arm], own
        if method == "entropy":
            gaps = x[:, 1:] - np.average(x[:, 1:], axis=0, weights=target)
            for _ in range(20):
                tilted = tilted * np.exp(
                    -gaps @ np.linalg.solve(gaps.T * tilted @ gaps, tilted @ gaps)
                )
        fitted = x @ least_squares(x, inverse if method == "ipwra" else own)
        mean = (
            np.average(fitted, weights=target)
            + (method == "aipw") * inverse @ (y - fitted) / target.sum()
        )
        means.append(
            {"ipw": np.average(y, weights=inverse), "entropy": np.average(y, weights=tilted)}.get(
                method, mean
            )
        )
    return means[1] - means[0]


CASES = [
    (m, e, 2)
    for m in CLASSICAL
    for e in ("att", "ate", "atc", "ato")
    if (m, e) != ("entropy", "ato")
]
CASES += [(m, e, 3) for m in ("ipwra", "aipw") for e in ("att", "ate", "ato")] + [
    ("entropy", "ate", 3)
]


@pytest.mark.parametrize("method, estimand, arms", CASES)
def test_a_plain_implementation_and_its_numerical_influence(method, estimand, arms):
    data = study(n=90, arms=arms)
    result = fit(data, method=method, estimand=estimand, survey_weights="w", treated=1, control=0)
    s = data["w"].to_numpy()
    assert_allclose(result.estimate, estimate := plain_estimate(data, s, method, estimand))
    assert_allclose(result.weights @ data["y"], estimate)
    # The sandwich is the sum of squares of these derivatives.
    influence = np.diff(result._influence, axis=0)[0]
    assert_allclose(result.population_se, np.linalg.norm(influence))
    for unit in range(6):
        nudged = plain_estimate(data, s * (1 + 1e-6 * (np.arange(90) == unit)), method, estimand)
        assert_allclose((nudged - estimate) / 1e-6, influence[unit], rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_order_units_and_the_weights_scale_change_nothing(method):
    data, options = study(), {"method": method, "survey_weights": "w", "cluster": "g"}
    changed = data.assign(
        a=5 - 1e3 * data["a"], y=1e6 + 10 * data["y"], w=7 * data["w"], g=-data["g"]
    )
    first, second = (
        fit(data, **options),
        fit(changed.sample(frac=1, random_state=0), ["b", "a"], **options),
    )
    assert_allclose(second.tidy().iloc[:, 3:7], 10 * first.tidy().iloc[:, 3:7], rtol=1e-6)
    assert_allclose(second.weights.sort_index(), first.weights, atol=1e-8)
    groups = first.group_effects("sex")
    groups[["estimate", "se", "ci_low", "ci_high"]] *= 10
    assert_allclose(second.group_effects("sex"), groups, rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_with_no_covariates_it_is_the_difference_in_means(method):
    data = study()
    result, arms = fit(data, (), method=method), data.groupby("d")["y"]
    assert_allclose(result.means["estimate"], arms.mean())
    ddof = 1 if method == "doubly_robust" else 0
    assert_allclose(result.population_se**2, (arms.var(ddof=ddof) / arms.size()).sum())
    assert result.method == "Difference in means" and result.plot().get_xlabel()


@pytest.mark.parametrize("method", METHODS)
def test_a_blocked_trial_gets_neymans_variance_and_pairs_the_textbooks(method):
    data = study().assign(
        site=np.arange(300) // 100, d=np.arange(300) % np.repeat([2, 4, 5], 100) == 0
    )
    cells = data.groupby(["d", "site"])["y"]
    result = fit(data, (), method=method, strata="site", estimand="ate")
    assert_allclose(result.estimate, (cells.mean()[True] - cells.mean()[False]).mean())
    assert_allclose(result.se**2, (cells.sem() ** 2).sum() / 9)
    pairs = data.assign(pair=np.arange(300) // 2, d=np.arange(300) % 2)
    paired = cn.paired_effect(pairs, "y", "d", pair="pair")
    assert_allclose(
        fit(pairs, (), method=method, strata="pair").population_se, paired.population_se
    )


@pytest.mark.parametrize("method", ["least_squares", "ipw"])
def test_the_clustered_error_is_the_jackknifes(method):
    data, options = study(n=120), {"method": method, "estimand": "ate"}
    options |= {"propensity": 0.5} if method == "ipw" else {}
    result = fit(data, cluster="g", **options)
    refits = np.array([fit(data[data["g"] != g], **options).estimate for g in range(20)])
    assert_allclose(result.population_se**2, np.sum((refits - result.estimate) ** 2), rtol=1e-6)


def sampled_on_the_outcome(rng):
    data = study(rng.integers(2**31), 1200)
    kept = expit(data["y"] / 2 - 0.5).clip(0.15)
    return data.assign(w=1 / kept)[rng.random(1200) < kept], 1.0


def test_survey_weights_cover_when_sampling_depends_on_the_outcome():
    def estimator(data):
        return fit(data, method="aipw", estimand="ate", survey_weights="w")

    assert_covers(
        cn.simulate(estimator, sampled_on_the_outcome, FEWEST_RUNS).tidy()["coverage"].item(),
        FEWEST_RUNS,
    )


@pytest.mark.parametrize("options", [{}, {"learner": "linear", "propensity": LogisticRegression()}])
def test_the_default_follows_survey_weights(options):
    data = study(n=20_000)
    kept = np.where((data["y"] > 1) & (data["d"] == 1), 0.5, 0.1)
    sample = data.assign(w=1 / kept)[np.random.default_rng(1).random(20_000) < kept]
    weighted, plain = (
        fit(sample, estimand="ate", survey_weights=w, **options) for w in ("w", None)
    )
    assert abs(weighted.estimate - 1) < 3 * weighted.se < abs(plain.estimate - 1)


def test_either_model_is_enough():
    data = study(n=3000)
    right_score = fit(data, estimand="ate", learner=DummyRegressor())
    right_outcome = fit(data, estimand="ate", propensity_covariates="b")
    assert all(
        abs(r.estimate - 1) < 3 * r.population_se < 0.3 for r in (right_score, right_outcome)
    )
    assert right_outcome.weights_use_outcome and not fit(data, method="aipw").weights_use_outcome


def test_the_default_is_right_where_the_linear_methods_warn():
    data = study(n=2000)
    data["d"] = np.random.default_rng(1).logistic(size=2000) < data["a"] * data["b"]
    data["y"] = 2 * data["a"] * data["b"] + data["d"] + data["w"]
    result = fit(data)
    assert abs(result.estimate - 1) < 3 * result.se < 0.1
    assert all(warns(fit(data, method=m), "leftover-bias") for m in CLASSICAL)


def test_kang_and_schafer_draw_a_warning_about_bias():
    data = cn.designs.kang_schafer(np.random.default_rng(0)).data
    assert (
        "missed-pattern"
        in fit(data, cn.designs.names(4)).checks().query("not passed")["check"].values
    )


@pytest.mark.parametrize("method", ["doubly_robust", "regression", "ipw", "entropy"])
def test_the_ate_is_over_all_arms(method):
    data = study(n=6000, arms=3)
    result = fit(data, method=method, estimand="ate", treated=1, control=0)
    two_arms = 1 + data["a"][data["d"] < 2].mean()
    assert abs(result.estimate - 1) < 3 * result.population_se and two_arms - 1 > 4 * result.se
    assert not result.weights[data["d"] == 2].any() and result.n == np.sum(data["d"] < 2)
    assert_allclose(result.balance()["mean_treated_after"], data[["a", "b"]].mean(), atol=0.06)


@pytest.mark.parametrize(
    "call",
    [
        cn.matching_effect,
        lambda *c, **o: cn.honest_effect(*c, metric=cn.suggest_norm(*c, **o), lipschitz=1, **o),
        lambda *c, **o: cn.effect_variance(*c, splits=1, learner="linear", **o),
        lambda *c, **o: cn.conditional_effect(*c, learner="linear", propensity=0.5, **o),
        lambda *c, **o: cn.paired_effect(*c, pair="g", **o),
        cn.linear_effect_variance,
    ],
)
def test_every_call_picks_two_arms(call):
    data = study(n=180).assign(d=["None", "low", "High"] * 60, g=np.arange(180) // 3)
    data.loc[1, "y"] = np.nan  # A gap in the third arm is no concern of this call.
    picked = call(data, "y", "d", "a", treated="high", control="None")
    plain = call(data[data["d"] != "low"], "y", "d", "a", treated="high")
    pd.testing.assert_frame_equal(picked.tidy(), plain.tidy())
    assert "60 rows in which 'd' is 'low'" in picked.notes[0]
    with pytest.raises(cn.InputError, match="control="):
        call(data.assign(d=["a", "b", "c"] * 60).dropna(), "y", "d", "a", treated="a")


@pytest.mark.parametrize("method", CLASSICAL)
def test_a_group_is_the_call_on_its_rows(method):
    data = study()
    table = fit(data, method=method).group_effects(by="sex")
    alone = [fit(rows, method=method) for _, rows in data.groupby("sex")]
    assert table.index.tolist() == ["f", "m", "m - f"]
    assert_allclose(
        table["estimate"],
        [alone[0].estimate, alone[1].estimate, alone[1].estimate - alone[0].estimate],
    )
    assert_allclose(table.loc["m - f", "se"], np.hypot(*(each.population_se for each in alone)))


def test_the_defaults_groups_find_a_difference():
    data = study(n=2000).assign(high=lambda t: t["a"] > 0)
    gap = fit(data, estimand="ate").group_effects("high").iloc[-1]
    assert gap["ci_low"] < 2 * (2 / np.pi) ** 0.5 < gap["ci_high"] and gap["ci_low"] > 1


def test_ratios_agree_with_the_formulas_for_a_table():
    data = study().assign(y=lambda t: t["y"] > 1)
    (a, b), (c, d) = pd.crosstab(data["d"], data["y"]).to_numpy()
    table = fit(data, (), method="ipw").ratio()
    assert_allclose(table["estimate"], [d / (c + d) / (b / (a + b)), a * d / (b * c)])
    assert_allclose(
        table["log_se"] ** 2,
        [1 / b - 1 / (a + b) + 1 / d - 1 / (c + d), 1 / a + 1 / b + 1 / c + 1 / d],
    )


def test_every_weighted_result_has_a_p_value_a_balance_and_ratios():
    data = study().assign(y=lambda t: t["y"] > 0.5)
    calls = [
        lambda **o: fit(data, **o),
        lambda **o: cn.matching_effect(data, "y", "d", ["a", "b"], **o),
        lambda **o: cn.honest_effect(
            data, "y", "d", ["a", "b"], metric="euclidean", lipschitz=0.2, **o
        ),
    ]
    for call in calls:
        result = pickle.loads(pickle.dumps(call()))
        assert_allclose(call(alpha=result.p_value).ci[0], 0, atol=1e-6)
        table, ratio = result.balance(), result.ratio().loc["risk ratio"]
        assert_allclose(table["mean_treated_before"], data.groupby("d")[["a", "b"]].mean().loc[1])
        assert_allclose(
            table["mean_treated_after"] - table["mean_control_after"],
            result.weights @ data[["a", "b"]],
        )
        assert_allclose(ratio["risk_treated"] - ratio["risk_control"], result.estimate)
        assert ratio["ci_low"] < ratio["estimate"] < ratio["ci_high"] and result.plot_balance()
    assert cn.compare([fit(data, estimand="ato")])["quantity"].tolist() == ["ato"]


@pytest.mark.parametrize("method", ["doubly_robust", "ipw"])
def test_trimming_says_that_the_estimand_changed(method):
    data = study()
    whole, trimmed = (fit(data, method=method, trim=trim) for trim in (None, 0.3))
    kept = whole.propensity.between(0.3, 0.7)
    assert trimmed.n == kept.sum() < 300 and warns(trimmed, "units-dropped")
    assert trimmed.propensity.notna().equals(kept) and trimmed.plot_overlap().get_xlabel()
    if method == "ipw":
        assert_allclose(trimmed.estimate, fit(data[kept], method=method).estimate)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_separation_names_its_covariate_only_where_it_matters(link):
    data = study().assign(rare=lambda t: t.index.isin(t.index[t["d"] == 1][:3]))
    att, atc = (
        fit(data, ["a", "rare"], method="ipw", link=link, estimand=e) for e in ("att", "atc")
    )
    (note,) = att.notes  # Three units cannot move the estimate by much.
    assert note.code == "no-overlap" and "Separation: 'rare'" in note and not atc.notes
    far_out = data.assign(y=data["y"] + 30 * data["rare"])
    assert (
        fit(far_out, ["a", "rare"], method="ipw", link=link)
        .checks()
        .query("not passed")["check"]
        .tolist()
        .count("no-overlap")
        == 1
    )
    without = fit(data[~data["rare"]], "a", method="ipw", link=link, estimand="atc")
    assert_allclose(
        [atc.estimate, atc.population_se], [without.estimate, without.population_se], rtol=1e-6
    )
    with pytest.raises(cn.InputError, match="control arm: the mean of 'rare'"):
        fit(data, ["a", "rare"], method="entropy")
    assert (
        fit(data, ["a", "rare"], method="entropy", estimand="atc")
        .balance()["std_diff_after"]
        .abs()
        .max()
        < 1e-6
    )


def test_gaps_are_marked_or_dropped():
    data = study().assign(b=lambda t: t["b"].mask(t.index < 30))
    assert [fit(data, missing=how).n for how in ("indicator", "drop")] == [300, 270]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "ipwa"}, "Did you mean"),
        ({"estimand": "atet"}, "Did you mean"),
        ({"link": "probit"}, "classical"),
        ({"method": "ipw", "learner": "forest"}, "is linear"),
        ({"method": "entropy", "estimand": "ato"}, "method='ipw'"),
        ({"trim": 0.6}, "between 0 and 0.5"),
        ({"trim": (0.99, 1), "method": "ipw"}, "fewer than two"),
        ({"propensity_covariates": "y"}, "also a covariate"),
        ({"control": 5}, "not a level"),
        ({"covariates": (), "learner": "linear"}, "at least one covariate"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cn.InputError, match=message):
        fit(study(), **options)


def test_the_default_warns_of_steps_that_both_its_models_missed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 3)), columns=["a", "b", "c"])
    step = data["a"] > 0
    data["d"] = rng.logistic(size=1500) < 2 * step - 1
    data["y"] = data["b"] + 2 * step + data["d"] + rng.normal(size=1500)

    def warned(table, **options):
        result = cn.average_effect(table, "y", "d", ["a", "b", "c"], **options)
        return [text for text in result.warnings if text.code == "leftover-bias"]

    lines = {"learner": "linear", "propensity": LogisticRegression()}
    assert warned(data, **lines) and not warned(data)
    assert warned(data[::-1].assign(y=lambda t: t["y"] + 9), **lines) == warned(data, **lines)
