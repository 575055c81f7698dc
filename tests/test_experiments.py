"""Plans, power, randomization tests and compliers."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import outside_file
from scipy import stats
from scipy.spatial.distance import cdist

import causal_notebooks as cn
from causal_notebooks.app.cli import main
from causal_notebooks.experiments import blocks, textbook

pytestmark = pytest.mark.filterwarnings("ignore::causal_notebooks.InferenceWarning")


def baseline(n=60, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    return table.assign(
        label=rng.choice(list("pqr"), n), village=np.arange(n) // 3, id=np.arange(n)
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_pairs_are_the_best_by_brute_force(seed):
    table = baseline(10, seed)[["a", "b"]].round(1 if seed % 2 else 9)
    distances = cdist(table, table, "mahalanobis", VI=np.linalg.inv(table.cov()))
    best = sum(distances[pair] for pair in textbook.best_pairs(distances))
    assert cn.plan_experiment(table, ["a", "b"]).total_distance == pytest.approx(best, rel=1e-6)


def test_many_pairs_come_near_the_best(monkeypatch):
    table = baseline(601)
    best = cn.plan_experiment(table, ["a", "b"]).total_distance
    monkeypatch.setattr(blocks, "MOST_EXACT", 100)
    monkeypatch.setattr(blocks, "PART_PAIRS", 40)
    plan = cn.plan_experiment(table, ["a", "b"])
    assert best < plan.total_distance < 1.05 * best and "least possible" not in plan.summary()


@pytest.mark.parametrize("covariates", [["a", "b", "label"], ["label"]])
@pytest.mark.parametrize(
    "options", [{}, {"block_size": 3}, {"block_size": 4}, {"cluster": "village"}]
)
def test_the_assignment_ignores_the_rows_order_and_goes_into_the_analysis(covariates, options):
    table = baseline(63).assign(b=lambda t: t["b"].mask(t.index % 7 == 0))
    plan = cn.plan_experiment(table, covariates, **options)
    shuffled = table.sample(frac=1, random_state=1).reset_index(drop=True)
    again = cn.plan_experiment(shuffled, covariates, **options).assignment
    pd.testing.assert_frame_equal(
        again.set_axis(shuffled["id"].to_numpy()).sort_index(), plan.assignment
    )
    assert not cn.plan_experiment(table, covariates, seed=1, **options).assignment.equals(
        plan.assignment
    )
    trial = table.join(plan.assignment)
    units = trial.drop_duplicates(options.get("cluster", "id")).groupby("block")["treated"]
    assert units.size().min() == options.get("block_size", 2)
    assert (abs(2 * units.sum() - units.size()) <= 1).all()
    result = cn.average_effect(
        trial, "a", "treated", strata="block", cluster=options.get("cluster")
    )
    assert abs(result.estimate) < 4 * result.se
    if "block_size" not in options:
        assert "cluster_means=True" in plan.summary() and "left over" in str(plan).replace(
            "\n", " "
        )
        assert cn.paired_effect(trial, "a", "treated", pair="block", cluster_means=True).pairs


def test_the_stated_spread_is_the_lotterys():
    table = baseline(40)
    plans = [cn.plan_experiment(table, ["a", "b"], seed=seed) for seed in range(300)]
    drawn = np.std([plan.balance()["std_diff"] for plan in plans], axis=0)
    assert plans[0].balance()["sd_by_plan"].tolist() == pytest.approx(drawn, rel=0.12)
    assert plans[0].balance()["sd_by_coin"].tolist() == pytest.approx([2 / 40**0.5] * 2)


def test_the_detectable_effect():
    effect = cn.detectable_effect(2400, cluster_size=20, icc=0.1)
    assert (
        effect == pytest.approx(0.196397, abs=1e-6)
        and effect.power_curve()["power"].is_monotonic_increasing
    )
    assert repr(pickle.loads(pickle.dumps(effect))) == repr(effect) and effect.plot()
    table = baseline(400).assign(a=lambda t: 10 * t["a"])
    plan = cn.plan_experiment(table, "a")
    useless, useful = (plan.detectable_effect("a", correlation=c) for c in (0, 0.8))
    assert useless == pytest.approx(table["a"].std() * cn.detectable_effect(400), rel=0.005)
    assert useful == pytest.approx(0.6 * useless, rel=0.02)
    assert useful.by_coin == pytest.approx(useless, rel=0.005)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda t: cn.plan_experiment(t.head(3), "a"), "Too few"),
        (lambda t: cn.plan_experiment(t, []), "at least one"),
        (lambda t: cn.plan_experiment(t.assign(a=1), "a"), "constant"),
        (lambda t: cn.plan_experiment(t.assign(a=np.inf), "a"), "infinite"),
        (lambda t: cn.plan_experiment(t, "a").detectable_effect("a", 1.2), "correlation"),
        (lambda t: cn.detectable_effect(40, cluster_size=20), "each arm needs"),
        (lambda t: cn.detectable_effect(40, icc=-0.1), "icc"),
    ],
)
def test_a_bad_plan_is_refused(call, message):
    with pytest.raises(cn.InputError, match=message):
        call(baseline())


def test_the_command_never_overwrites_an_assignment(tmp_path, capsys):
    baseline().to_csv(path := tmp_path / "baseline.csv", index=False)
    command = ["plan", str(path), "--covariates", "a", "label", "--seed", "3"]
    assert main(command) == 0 and "30 pairs" in capsys.readouterr().out
    written = (assigned := tmp_path / "baseline-assigned.csv").read_text()
    expected = cn.plan_experiment(cn.read_table(path), ["a", "label"], seed=3).assignment
    pd.testing.assert_frame_equal(pd.read_csv(assigned), pd.read_csv(path).join(expected))
    assert main(command) == main([*command, "--output", str(path)]) == 2
    assert (
        main(["plan", str(assigned), "--covariates", "a"]) == 2 and assigned.read_text() == written
    )


def test_simulate_counts_rejections():
    def design(rng):
        return pd.DataFrame({"y": [rng.normal(2.8)]}), 2.8

    def estimator(data):
        return cn.Estimate(y := data["y"].item(), (y - 1.96, y + 1.96))

    assert cn.simulate(estimator, design, 2000).tidy()["rejects"].item() == pytest.approx(
        0.8, abs=0.03
    )


def test_sampled_units_get_the_mean_of_the_two_variances():
    table = baseline(200)
    trial = table.join(cn.plan_experiment(table, "a").assignment)
    columns = trial.assign(y=3 * trial["a"] * trial["treated"] + trial["b"]), "y", "treated", "a"
    pairs, units = (
        cn.paired_effect(*columns, pair="block", sampled=each) for each in ("pairs", "units")
    )
    assert units.population_se**2 == pytest.approx((pairs.se**2 + pairs.population_se**2) / 2)
    assert units.ci == pairs.ci


def test_fishers_p_value_and_its_interval():
    maize = cn.load_dataset("maize")
    paired = cn.paired_effect(maize, "height", "crossed", pair="pair").randomization_test()
    strata = cn.average_effect(maize, "height", "crossed", strata="pair").randomization_test()
    assert paired.p_value == strata.p_value == 1726 / 32768 and paired.exact
    differences = np.diff(maize.pivot(index="pair", columns="crossed", values="height"))[:, 0]
    for end, way in zip(paired.ci, (-1e-5, 1e-5)):
        inside, outside = (
            textbook.fisher_p_value(differences - end + step) for step in (way, -way)
        )
        assert inside > 0.05 >= outside


def test_the_exact_test_redraws_clusters_within_strata():
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(9), rng.integers(1, 5, 9))
    chosen, region = np.array([1, 1, 0, 0, 1, 1, 0, 0, 0], bool), np.arange(9) > 3
    trial = pd.DataFrame({"v": village, "r": region[village], "d": chosen[village]})
    trial["y"] = rng.normal(size=len(trial)) + trial["d"]
    totals = (trial["y"] - trial["y"].mean()).groupby(village).sum().to_numpy()

    def statistic(treated):
        arms = [[totals[(region == r) & (treated == arm)] for arm in (1, 0)] for r in (0, 1)]
        gap = sum((len(a) + len(b)) * (a.mean() - b.mean()) for a, b in arms)
        variance = sum(
            (len(a) + len(b)) ** 2 * (stats.sem(a) ** 2 + stats.sem(b) ** 2) for a, b in arms
        )
        return abs(gap) / variance**0.5

    ways = itertools.product(
        itertools.combinations(range(4), 2), itertools.combinations(range(4, 9), 2)
    )
    found = [statistic(np.isin(np.arange(9), a + b)) for a, b in ways]
    test = cn.average_effect(trial, "y", "d", strata="r", cluster="v").randomization_test()
    assert test.draws == 60 and test.p_value == np.mean(np.array(found) >= statistic(chosen) - 1e-9)


def test_random_draws_ignore_the_rows_order_and_agree_with_the_usual_interval():
    table = baseline(300).assign(d=lambda t: t["id"] % 2, y=lambda t: t["a"] + t["b"] + t["d"] / 5)
    one, two = (
        cn.average_effect(each, "y", "d", "a", propensity=0.5, method="regression")
        for each in (table, table[::-1])
    )
    test = one.randomization_test()
    assert (
        test.p_value == two.randomization_test().p_value and test.draws == 5000 and not test.exact
    )
    assert test.ci == pytest.approx(one.ci, abs=0.2 * one.se)


def test_an_observational_result_has_no_randomization_test(nsw):
    with pytest.raises(cn.InputError, match="observational"):
        cn.average_effect(nsw, "re78", "treated", "age", method="ipw").randomization_test()


def test_cards_colleges():
    men = pd.read_csv(outside_file("card.csv"))
    plain = cn.complier_effect(men, "lwage", "college", instrument="nearc4")
    expected = 1.2786714, 0.2203624, 0.926390, 1.865127
    assert (plain.estimate, plain.se, *plain.ci) == pytest.approx(expected, abs=1e-6)
    adjusted = cn.complier_effect(
        men, "lwage", "college", ["black", "smsa", "south"], instrument="nearc4", method="aipw"
    )
    expected = 0.5915322, 0.3075095, 0.085682, 1.825372
    assert (adjusted.estimate, adjusted.se, *adjusted.ci) == pytest.approx(expected, abs=1e-6)


def offers(compliers=0.5, n=1500):
    "The effect is 1, and the keen would do better anyway."
    rng = np.random.default_rng(0)
    table = baseline(n).assign(keen=rng.random(n), z=rng.random(n) < 0.5, g=np.arange(n) // 30)
    table["d"] = table["keen"] > 0.8 - compliers * table["z"]
    return table.assign(y=table["d"] + 2 * table["keen"] + table["a"] + rng.normal(size=n))


def test_least_squares_is_two_stage_least_squares():
    table = offers()
    x, z = (np.column_stack([table[[name, "a"]], np.ones(1500)]).astype(float) for name in "dz")
    weights = np.linalg.solve(z.T @ x, z.T)
    residuals = table["y"] - x @ (weights @ table["y"])
    result = cn.complier_effect(table, "y", "d", "a", instrument="z", method="least_squares")
    expected = weights[0] @ table["y"], np.linalg.norm(weights[0] * residuals)
    assert (result.estimate, result.se) == pytest.approx(expected)


@pytest.mark.parametrize(
    "outcome, options",
    [
        ("y", {}),
        ("y", {"cluster": "g"}),
        ("y", {"strata": "g", "method": "aipw"}),
        ("y", {"fixed_effects": "g", "method": "ipwra"}),
        (cn.Incomplete("seen"), {"propensity": 0.5}),
    ],
)
def test_compliers_meet_the_other_options(outcome, options):
    table = offers().assign(seen=lambda t: t["y"].mask(t["b"] > 1))
    result = cn.complier_effect(table, outcome, "d", ["a", "label"], instrument="z", **options)
    assert abs(result.estimate - 1) < 3 * result.se < 0.5 and not result.warnings
    assert cn.compare([result])["estimate"].item() == result.estimate
    assert "(exclusion)" in result.summary() and "(monotonicity)" in result.summary()


def test_a_useless_offer_gives_an_infinite_interval_and_says_why():
    result = cn.complier_effect(offers(compliers=0), "y", "d", instrument="z")
    assert result.ci == (-np.inf, np.inf) and result.warnings[0].startswith("Weak instrument")
    assert result.plot() and cn.compare([result]).plot()


def test_a_missing_take_up_is_not_dropped_in_silence():
    table = offers().assign(d=lambda t: t["d"].map({True: "yes", False: "no"}).mask(t.index < 5))
    with pytest.raises(cn.InputError, match="'d' has 5 missing"):
        cn.complier_effect(table, "y", "d", instrument="z")
    result = cn.complier_effect(table, "y", "d", instrument="z", missing="drop")
    assert result.n == 1495 and "Dropped 5" in result.notes[0]


def test_the_complier_command_and_its_report(tmp_path, capsys):
    offers().to_csv(path := tmp_path / "offers.csv", index=False)
    flags = [
        "--outcome=y",
        "--treatment=d",
        "--instrument=z",
        "--json",
        f"--report={tmp_path}/r.html",
    ]
    assert main(["complier", str(path), *flags]) == 0
    assert [row["quantity"] for row in json.loads(capsys.readouterr().out)] == [
        "late",
        "offer",
        "take-up",
    ]
    assert "Monotonicity" in (tmp_path / "r.html").read_text(encoding="utf-8")
