"""Censored times, missing outcomes, Lee's bounds and Rubin's rules."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import causal_notebooks as cn
from causal_notebooks.app.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")
TUMOUR = ["age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]
RISK, MEAN = (cn.Survival("dtime", "death", 1826, measure) for measure in ("risk", "mean"))


@pytest.fixture(scope="module")
def women():
    return cn.load_dataset("rotterdam")


def cohort(seed=0, n=1200):
    "`a` drives the treatment, the event and the loss. `full` and `died` lose nothing."
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, n))
    d = 1 * (rng.logistic(size=n) < a / 2)
    true, leaves = rng.exponential(np.exp(d / 2 - a)), rng.exponential(2 * np.exp(-a * d))
    full = a + d + rng.normal(size=n)
    columns = dict(time=np.minimum(true, leaves), event=true <= leaves, true=true, died=true <= 1)
    columns |= dict(full=full, y=np.where(rng.logistic(size=n) < 1 - 1.5 * a * d, full, np.nan))
    return pd.DataFrame(columns).assign(a=a, b=b, d=d, g=np.arange(n) // 10, w=np.exp(b / 3))


def codes(result):
    return {warning.code for warning in result.warnings}


def kaplan_meier(table, horizon, weights):
    survival = 1.0
    for time in np.unique(table["time"][table["event"] & (table["time"] <= horizon)]):
        ended = table["event"] & (table["time"] == time)
        survival *= 1 - weights[ended].sum() / weights[table["time"] >= time].sum()
    return survival


def test_no_covariates_give_rs_survival(women):
    risks, means = (cn.average_effect(women, each, "hormon").means for each in (RISK, MEAN))
    expected = [[0.2437749, 0.0084129], [0.3590049, 0.0267219]]
    assert risks[["estimate", "se"]].to_numpy() == pytest.approx(np.array(expected), abs=1e-7)
    expected = [[1626.7772, 8.0591], [1547.3579, 25.3775]]
    assert means[["estimate", "se"]].to_numpy() == pytest.approx(np.array(expected), abs=1e-4)


def test_ipw_gives_the_weighted_curves(women):
    risk, mean = (
        cn.average_effect(women, each, "hormon", TUMOUR, method="ipw") for each in (RISK, MEAN)
    )
    assert risk.means["estimate"].tolist() == pytest.approx([0.4169018, 0.3590049], abs=1e-7)
    assert mean.estimate == pytest.approx(100.10562, abs=1e-5)


def test_curves_and_groups_are_kaplan_and_meiers_with_ties_and_weights():
    data = cohort().assign(time=lambda t: np.ceil(t["time"] * 8), north=lambda t: t["b"] > 0)
    result = cn.average_effect(data, cn.Survival("time", "event", 8), "d", survey_weights="w")
    treated = data[data["d"] == 1]
    expected = [kaplan_meier(treated, time, treated["w"]) for time in range(1, 9)]
    curves = result.survival_curves()
    assert curves["treated"].tolist() == pytest.approx(expected)
    assert curves["treated_at_risk"].tolist() == [np.sum(treated["time"] >= t) for t in range(1, 9)]
    arms = [kaplan_meier(part, 8, part["w"]) for _, part in data[data["north"]].groupby("d")]
    assert result.group_effects("north")["estimate"].iloc[1] == pytest.approx(arms[0] - arms[1])


def honest(*columns):
    norm = cn.suggest_norm(*columns, additive=True)
    return cn.honest_effect(*columns, metric=norm, lipschitz=1, additive=True)


CALLS = {
    "default": cn.average_effect,
    "least squares": lambda *c: cn.average_effect(*c, method="least_squares", cluster="g"),
    "fixed effects": lambda *c: cn.average_effect(*c, method="aipw", fixed_effects="g"),
    "matching": lambda *c: cn.matching_effect(*c, bias_adjust=True, survey_weights="w"),
    "honest": honest,
    "conditional": cn.conditional_effect,
    "variance": lambda *c: cn.effect_variance(*c, learner="linear", splits=2),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_with_nothing_unseen_the_outcome_is_the_plain_one(call):
    data = cohort(n=500).assign(all=1, lived=lambda t: t["true"].clip(upper=1))
    outcomes = {"lived": cn.Survival("true", "all", 1, "mean"), "full": cn.Incomplete("full")}
    for plain, outcome in outcomes.items():
        one, two = (call(data, each, "d", ["a", "b"]).tidy() for each in (plain, outcome))
        pd.testing.assert_frame_equal(one, two, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("coarse", [False, True])
def test_the_column_recovers_what_was_lost(coarse):
    data = cohort(n=60_000).assign(lived=lambda t: t["true"].clip(upper=1))
    if coarse:  # Times in quarters, so that most are tied.
        data["event"] = np.ceil(4 * data["true"]) <= np.ceil(4 * data["time"])
        data[["time", "lived"]] = np.ceil(4 * data[["time", "lived"]]) / 4
    outcomes = {"died": cn.Survival("time", "event", 1), "full": cn.Incomplete("y")}
    outcomes["lived"] = cn.Survival("time", "event", 1, "mean")
    for plain, outcome in outcomes.items():
        one, two = (
            cn.average_effect(data, each, "d", "a", method="ipwra") for each in (plain, outcome)
        )
        assert abs(one.estimate - two.estimate) < 3 * two.se


@pytest.mark.parametrize("outcome", [cn.Survival("time", "event", 1), cn.Incomplete("y")])
@pytest.mark.parametrize("cluster", [None, "g"])
def test_order_and_units_do_not_matter(outcome, cluster):
    data = cohort()
    other = data.sample(frac=1, random_state=0).assign(
        a=lambda t: 5 - 3 * t["a"], g=lambda t: -t["g"]
    )
    one = cn.average_effect(data, outcome, "d", ["a", "b"], method="aipw", cluster=cluster)
    two = cn.average_effect(other, outcome, "d", ["b", "a"], method="aipw", cluster=cluster)
    assert (one.estimate, one.se) == pytest.approx((two.estimate, two.se), rel=1e-7)


@pytest.mark.parametrize("name", ["default", "least squares", "matching"])
def test_the_curves_end_at_the_estimate(name):
    result = CALLS[name](cohort(), cn.Survival("time", "event", 1), "d", ["a", "b"])
    curves = pickle.loads(pickle.dumps(result)).survival_curves()
    assert curves["estimate"].iloc[-1] == pytest.approx(-result.estimate)
    assert curves["se"].iloc[-1] == pytest.approx(result.population_se, rel=0.15)
    assert (curves["band_low"] < curves["ci_low"]).all() and curves[
        "control"
    ].is_monotonic_decreasing
    assert result.ratio().loc["risk ratio", "estimate"] < 1 and result.robustness_value() > 0
    assert "At risk" in [text.get_text() for text in result.plot_survival().texts]


def test_a_design_and_pairs_take_a_survival_outcome(women):
    one = cn.match(women, "hormon", TUMOUR, exact="meno").effect(RISK)
    assert one.estimate == cn.matching_effect(women, RISK, "hormon", TUMOUR, exact="meno").estimate
    eyes, outcome = cn.load_dataset("retinopathy"), cn.Survival("months", "lost_vision", 36)
    paired = cn.paired_effect(eyes, outcome, "treated", pair="patient")
    assert paired.estimate == pytest.approx(cn.average_effect(eyes, outcome, "treated").estimate)


@pytest.mark.parametrize(
    "change, horizon, message",
    [
        (dict(dtime=lambda t: t["dtime"] - 40), 1826, "'dtime' is negative in row"),
        ({}, 9000, "past all follow-up"),
        (dict(death=lambda t: t["death"] + t["recur"]), 1826, "'death' has more than two codes"),
        (dict(death=lambda t: t["death"] + 1), 1826, "'death' has the codes 1.0, 2.0"),
        (dict(death=lambda t: t["death"].mask(t.index == 3)), 1826, "'death' has 1 missing"),
    ],
)
def test_a_bad_time_is_refused(women, change, horizon, message):
    with pytest.raises(cn.InputError, match=message):
        cn.average_effect(women.assign(**change), cn.Survival("dtime", "death", horizon), "hormon")


def test_a_late_horizon_suggests_one_that_is_not(women):
    (warning,) = cn.average_effect(women, cn.Survival("dtime", "death", 5000), "hormon").warnings
    earlier = float(warning.text.rpartition(" ")[2].rstrip(".").replace(",", ""))
    assert warning.code == "thin-follow-up" and earlier > 1826
    assert not cn.average_effect(women, cn.Survival("dtime", "death", earlier), "hormon").warnings


def test_rare_events_are_counted_as_they_happened(women):
    result = cn.average_effect(women, cn.Survival("dtime", "death", 200), "hormon", ["age"])
    assert "few-events" in codes(result)


def test_ipw_warns_when_censoring_is_informative():
    columns = cohort(n=5000), cn.Survival("time", "event", 1), "d", "a"
    assert "informative-loss" in codes(cn.average_effect(*columns, method="ipw"))


def test_hernan_and_robins_weights_for_loss():
    squares = " + ".join(f"{x} + I({x}**2)" for x in ("age", "smokeintensity", "smokeyrs", "wt71"))
    covariates = cn.terms(f"sex + race + education + exercise + active + {squares}")
    columns = cn.load_dataset("nhefs_all"), cn.Incomplete("wt82_71"), "qsmk", covariates
    result = cn.average_effect(*columns, method="ipw", estimand="ate")
    assert result.n == 1629 and result.estimate == pytest.approx(3.4964933, abs=1e-7)


@pytest.mark.parametrize("name", ["default", "matching", "conditional", "variance"])
def test_dropping_warns_only_when_the_loss_is_selective(name):
    call = {"default": cn.average_effect, "matching": cn.matching_effect}.get(name)
    call = call or {"conditional": cn.conditional_effect, "variance": cn.effect_variance}[name]
    data = cohort().assign(by_chance=lambda t: t["full"].mask(t.index % 4 == 0))
    selective, by_chance = (call(data, y, "d", "a", missing="drop") for y in ("y", "by_chance"))
    assert "attrition" in codes(selective) and "attrition" not in codes(by_chance)
    assert "of the treated and" in by_chance.notes[0] and "all units" not in selective.summary()


def test_lees_bounds_are_the_trimmed_means():
    rng = np.random.default_rng(0)
    y, d = rng.normal(size=1000), np.arange(1000) % 2
    trial = pd.DataFrame(
        {"d": d, "y": np.where(np.arange(1000) < np.where(d, 600, 900), y, np.nan)}
    )
    treated, controls = (np.sort(trial["y"][d == arm].dropna()) for arm in (1, 0))
    expected = treated.mean() - np.array([controls[-300:].mean(), controls[:300].mean()])
    for outcome in ("y", cn.Incomplete("y")):
        bounds = cn.average_effect(trial, outcome, "d", missing="drop").attrition_bounds()
        assert bounds["estimate"].tolist() == pytest.approx(expected)
    ends = expected + 1.644854 * bounds["se"].to_numpy() * [-1, 1]
    assert bounds.loc["lower", ["ci_low", "ci_high"]].tolist() == pytest.approx(ends, abs=2e-3)
    fits = (
        cn.average_effect(
            trial.sample(1000, replace=True, random_state=k), "y", "d", missing="drop"
        )
        for k in range(150)
    )
    spread = np.std([each.attrition_bounds()["estimate"] for each in fits], axis=0)
    assert bounds["se"].tolist() == pytest.approx(spread, rel=0.2)
    with pytest.raises(cn.InputError, match="is for an experiment"):
        cn.average_effect(cohort(), cn.Incomplete("y"), "d", "a").attrition_bounds()


def test_pooling_is_rubins_rules():
    data = cohort()
    tables = [
        data.assign(died=data["died"].mask(data.index % 7 == k, k % 2 == 0)) for k in range(4)
    ]
    fits = [
        cn.average_effect(table, "died", "d", "a", method="aipw", cluster="g") for table in tables
    ]
    pooled = cn.pool(fits)
    q, u = np.array([(fit.estimate, fit.se**2) for fit in fits]).T
    total, complete = u.mean() + 1.25 * q.var(ddof=1), fits[0].degrees_of_freedom
    share = 1.25 * q.var(ddof=1) / total
    old, observed = 3 / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    expected = q.mean(), total**0.5, old * observed / (old + observed)
    assert (pooled.estimate, pooled.se, pooled.degrees_of_freedom) == pytest.approx(expected)
    logs = np.log([fit.ratio()["estimate"] for fit in fits]).mean(axis=0)
    assert pooled.ratio()["estimate"].tolist() == pytest.approx(np.exp(logs))
    assert (
        cn.compare([pooled])["estimate"].item() == pooled.estimate
        and "4 imputations" in pooled.summary()
    )
    with pytest.raises(cn.InputError, match="differ in their outcome"):
        cn.pool([fits[0], cn.average_effect(data, "full", "d", "a", method="aipw")])


def test_pooling_keeps_warnings_and_honest_lengths():
    rare = cn.average_effect(cohort().assign(died=lambda t: t.index < 6), "died", "d")
    (warning,) = cn.pool([rare, rare]).warnings
    assert warning.code == "few-events" and warning.startswith("In 2 of 2")
    result = honest(cohort(), "full", "d", ["a", "b"])
    assert cn.pool([result, result]).ci == pytest.approx(result.ci, rel=1e-6)


def test_the_command_line_takes_both(women, tmp_path, capsys):
    women.to_csv(path := tmp_path / "women.csv", index=False)
    start = ["average", str(path), "--outcome", "dtime", "--treatment", "hormon", "--json"]
    assert main([*start, "--event=death", "--horizon=1826", "--measure=mean"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == pytest.approx(-79.4193, abs=1e-3)
    assert main([*start, "--incomplete", "--report", str(tmp_path / "out.html")]) == 0
    assert "cn.Incomplete(" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert main([*start, "--event", "death"]) == 2
